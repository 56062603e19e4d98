import { invalidArgument } from '../base/errors.js';
import { quoteName } from '../base/text.js';
import {
  ENV_PREFIX,
  nearest,
  OPTION_NAMES,
  variableOf,
  type Option,
  type OptionName,
} from '../config/options.js';
import type { Layer } from '../config/resolve.js';

const QUOTED = /^"[^"]*"$|^'[^']*'$/;
/** No path, URL or number holds a comment mark after a blank, or begins with a quote. */
const COMMENT_OR_QUOTE = /(^|\s)[#;]|\s\/[/*]|^["'“”„‘’]/;
/** A token or a text such as `item #5` may do so. Free text is therefore refused only in these clear cases. */
const COMMENT_OR_QUOTE_IN_FREE_TEXT = /(^|\s)[#;]\s|^("[^"]*"|'[^']*')\s+[#;]|^[“”„‘’][^“”„‘’]*[“”‘’]$/;

/** Kubernetes sets such variables for each Service, and Docker for each link. Their names may have our prefix. */
const SERVICE_VARIABLE =
  /^\w+_(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp):\/\/|NAME=\/[^/]+\/|ENV_\w+=)/;

export type Environment = Record<string, string | undefined>;

/** Reads the variables of a command's `options`. An unknown variable with the prefix gets a warning. */
export function readEnvironment(
  environment: Environment,
  options: Map<OptionName, Option>,
): { layer: Layer; warnings: string[] } {
  const layer: Layer = new Map();
  const warnings: string[] = [];
  for (const [variable, text] of Object.entries(environment)) {
    const normalized = variable.trim().toUpperCase();
    if (text === undefined || !normalized.startsWith(ENV_PREFIX)) continue;
    if (SERVICE_VARIABLE.test(`${variable}=${text}`)) continue;
    const name = nearest(normalized.slice(ENV_PREFIX.length), OPTION_NAMES);
    const type = name && options.get(name)?.type;
    if (!name || variableOf(name) !== variable) {
      const problem = `the variable ${quoteName(variable)} is no setting`;
      const advice = name ? `; did you mean ${variableOf(name)}?` : '';
      if (type?.protectsData) throw invalidArgument(problem + advice);
      warnings.push(`${problem} and is ignored${advice}`);
    } else if (type) {
      const value = unquote(text.trim(), variable, type.isFreeText);
      if (value !== '' || type.protectsData) layer.set(name, { value, label: variable });
    }
  }
  return { layer, warnings };
}

/** `docker --env-file` leaves quotes in a value, and both it and systemd leave a trailing comment there. */
function unquote(text: string, variable: string, isFreeText = false): string {
  if (QUOTED.test(text)) return text.slice(1, -1).trim();
  if (!(isFreeText ? COMMENT_OR_QUOTE_IN_FREE_TEXT : COMMENT_OR_QUOTE).test(text)) return text;
  throw invalidArgument(
    `${variable} seems to hold a comment, or curly or unpaired quotes; remove them, or put the whole value in straight quotes`,
  );
}
