import { invalidArgument } from '../base/errors.js';
import { oneLine } from '../base/text.js';
import { ENV_PREFIX, OPTION_NAMES, variableOf, type Option, type OptionName } from '../config/options.js';
import { FREE_TEXT_OPTIONS, type Layer } from '../config/resolve.js';
import { nearest } from '../config/spelling.js';

const CLEAR_COMMENT = /(^|\s)[#;]\s|^("[^"]*"|'[^']*')\s+[#;]/;
/** A token or a text such as `item #5` may look like this, and a path or a URL hardly does. */
const LIKELY_COMMENT = /(^|\s)[#;]|\s\/[/*]|^("[^"]*"|'[^']*')[#;]/;
const IN_CURLY_QUOTES = /^[“”„‘’][^“”„‘’]*[“”‘’]$/;

/** What Kubernetes sets for each Service, and Docker for each link, by the ends of the names. */
const SERVICE_VARIABLE =
  /^\w+_(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp):\/\/|NAME=\/[^/]+\/|ENV_\w+=)/;

export type Environment = Record<string, string | undefined>;

export function environmentLayer(environment: Environment, options: Map<OptionName, Option>): Layer {
  const layer: Layer = new Map();
  for (const [name, { kind }] of options) {
    const label = variableOf(name);
    const given = environment[label];
    if (given === undefined || isOfService(label, given)) continue;
    const value = asMeant(given.trim(), label, FREE_TEXT_OPTIONS.includes(name));
    if (value !== '' || kind.protectsData) layer.set(name, { value, label });
  }
  return layer;
}

/** `docker --env-file` passes quotes on, and it and systemd do so with a comment after the value. */
function asMeant(text: string, label: string, isFreeText: boolean): string {
  const [, inDouble, inSingle] = /^(?:"([^"]*)"|'([^']*)')$/.exec(text) ?? [];
  const quoted = inDouble ?? inSingle;
  if (quoted !== undefined) return quoted.trim();
  if (CLEAR_COMMENT.test(text) || (!isFreeText && LIKELY_COMMENT.test(text)))
    throw invalidArgument(
      `${label} seems to end in a comment; move that to a line of its own, or put the value in quotes`,
    );
  if (IN_CURLY_QUOTES.test(text))
    throw invalidArgument(`${label} is in curly quotes; use straight ones, or none`);
  if (!isFreeText && /^["'“”„‘’]/.test(text))
    throw invalidArgument(
      `${label} begins with a quote that does not enclose it; put one pair of straight quotes around the whole value, or none`,
    );
  return text;
}

/** A Service whose name begins like this program's gives variables with the prefix of its settings. */
function isOfService(variable: string, value = ''): boolean {
  return SERVICE_VARIABLE.test(`${variable}=${value}`);
}

/** Warnings. A variable that is near to one that protects data is an error. */
export function misspelledVariables(environment: Environment, options: Map<OptionName, Option>): string[] {
  const known = OPTION_NAMES.map(variableOf);
  return Object.keys(environment).flatMap((variable) => {
    const usual = variable.trim().toUpperCase();
    const rest = usual.slice(ENV_PREFIX.length);
    if (known.includes(variable) || !usual.startsWith(ENV_PREFIX)) return [];
    if (isOfService(variable, environment[variable])) return [];
    const near = nearest(rest, OPTION_NAMES);
    const name = variable === variable.trim() ? oneLine(variable) : `${oneLine(variable)}, with its blanks,`;
    if (near && options.get(near)?.kind.protectsData)
      throw invalidArgument(`${name} is no setting; did you mean ${variableOf(near)}?`);
    return `${name} is no setting and is ignored${near ? `; did you mean ${variableOf(near)}?` : ''}`;
  });
}
