import yargs, { type Argv } from 'yargs';
import { tryParseBoolean } from '../base/booleans.js';
import { invalidArgument } from '../base/errors.js';
import { quoteName, WITHHELD } from '../base/text.js';
import { VERSION } from '../base/version.js';
import { ENV_PREFIX, flagOf, nearest, optionNamed, OPTIONS, optionsIn, titleOf } from '../config/options.js';
import type { Option, OptionName } from '../config/options.js';
import { resolveConfig, type Layer } from '../config/resolve.js';
import { onOff, parsePath } from '../config/value-types.js';
import { COMMANDS, type Command } from './commands.js';
import { readEnvironment, type Environment } from './environment.js';
import type { Invocation } from './invocation.js';

export type Parsed =
  | { readonly text: string }
  | {
      readonly command: Command;
      readonly invocation: Invocation;
      readonly warnings: string[];
      /** The environment and the config file, with what they say of a server's addresses and nodes. */
      readonly saved: readonly Layer[];
    };

/** Reads the command line, then the environment, then `--config`. Gives `text` for help and the version. */
export async function parseArguments(args: string[], environment: Environment): Promise<Parsed> {
  let text = '';
  const mayShowHelp = args.some((arg) => /^(--?)?h(elp)?(=|$)/.test(arg));
  const { _: words, ...flags } = await parser(mayShowHelp).parseAsync(
    closeSwitches(attachNegativeValues(args)),
    {},
    (_error, _argv, output) => {
      text = output;
    },
  );
  if (text) return { text };

  const [name, ...values] = words.map(String);
  const command = commandNamed(name);
  const options = new Map(optionsIn(command.groups));
  const fromFlags = flagLayer(flags, options, String(name));
  const argument = command.argument && values.shift();
  if (values[0] !== undefined) throw invalidArgument(unexpectedArgument(values[0], args, command));
  const ofServer = optionsIn(command.serverUse ? ['serving', 'admin', 'nodes'] : []);
  const { layer: fromEnvironment, warnings } = readEnvironment(
    environment,
    new Map([...options, ...ofServer]),
  );
  const saved = [fromEnvironment];
  const file = fromFlags.get('config') ?? fromEnvironment.get('config');
  if (file) {
    const { readConfigFile } = await import('../config/file.js');
    saved.push(readConfigFile(parsePath(String(file.value), file.label)));
  }
  // One file can serve every command, so each takes only its own options from it.
  const layers = [fromFlags, ...saved].map(
    (layer) => new Map([...layer].filter(([option]) => options.has(option))),
  );
  for (const [option, { label }] of layers.slice(1).flatMap((layer) => [...layer]))
    if (options.get(option)?.isCommandLineOnly)
      throw invalidArgument(
        `${label} would apply to every start; remove it, and give --${flagOf(option)} on the command line when it is asked for`,
      );

  const isGiven = (option: OptionName): boolean => layers.some((layer) => layer.has(option));
  const isTyped = (option: OptionName): boolean => fromFlags.has(option);
  const config = resolveConfig(layers);
  if (config.databaseUrl && fromFlags.has('datadir'))
    warnings.push('--datadir is not used, because the store is in --database-url');
  return { command, invocation: { config, isGiven, isTyped, argument }, warnings, saved };
}

/** yargs lays a command's help out on every run, which is slow, so it learns the flags only when help may be shown. */
function parser(mayShowHelp: boolean): Argv {
  const root = yargs()
    .scriptName('flow-tx-errors')
    .locale('en')
    .usage('Keeps the error message of every failed Flow transaction.\n\nUsage: $0 <command> [flags]')
    .epilogue(`Every flag can also be set as ${ENV_PREFIX}<FLAG_NAME>, or in the file named by --config.`)
    // Values stay text until their own parser reads them: an id of digits alone is not a number.
    .parserConfiguration({
      'camel-case-expansion': false,
      'dot-notation': false,
      'parse-numbers': false,
      'parse-positional-numbers': false,
      'short-option-groups': false,
    })
    .version(VERSION)
    .alias('help', 'h')
    .wrap(Math.min(110, process.stdout.columns || 110))
    .exitProcess(false);
  // The method is newer than yargs' published types.
  (root as Argv & { usageConfiguration(settings: object): void }).usageConfiguration({ 'hide-types': true });
  for (const [name, { summary, groups, example, argument }] of Object.entries(COMMANDS)) {
    root.command(name, summary, (command) => {
      const usage = argument ? `Usage: $0 ${name} ${argument} [flags]\n` : '';
      command.usage(`${summary}.\n\n${usage}Example: $0 ${example}`);
      for (const group of mayShowHelp ? groups : [])
        for (const [option, { type, help, default: fallback }] of optionsIn([group])) {
          const suffix = fallback ? ` (default: ${fallback})` : '';
          const describe = type.placeholder ? `${type.placeholder}  ${help}${suffix}` : help;
          command.option(flagOf(option), { describe, group: `${titleOf(group)}:` });
        }
    });
  }
  return root;
}

/** yargs would take the `-24h` of `--start-time -24h` for a flag, so the two are joined by `=`. */
function attachNegativeValues(args: string[]): string[] {
  const isPair = (flag = '', value = ''): boolean => /^--[^=]+$/.test(flag) && /^-\d/.test(value);
  return args.flatMap((arg, position) => {
    const next = args[position + 1];
    if (isPair(args[position - 1], arg)) return [];
    return isPair(arg, next) ? `${arg}=${next}` : arg;
  });
}

/**
 * yargs would take the `ID` of `get --json ID` for the value of the switch, so a switch keeps only a word for true or
 * false. To a `get` that names nothing else, 0 and 1 are heights.
 */
function closeSwitches(args: string[]): string[] {
  const lacksSubject = args[0] === 'get' && !args.some((arg) => /^--(block|tx)(=|$)/.test(arg));
  return args.map((arg, position) => {
    const name = /^--[^=]+$/.test(arg) ? optionNamed(arg) : undefined;
    const next = args[position + 1] ?? '';
    const isValue = tryParseBoolean(next) !== undefined && !(lacksSubject && /^\d$/.test(next));
    return name && OPTIONS[name].type === onOff && !isValue ? `${arg}=true` : arg;
  });
}

/** A stray word may be a secret without its flag, or the rest of one that holds a space, so its place names it. */
function unexpectedArgument(word: string, args: string[], { argument, groups, example }: Command): string {
  const [meant] =
    optionsIn(groups).find(([option]) => option === optionNamed(word.replace(/=.*/s, ''))) ?? [];
  const rule = argument ? `give only one ${argument}` : 'every value follows a flag';
  const remedy = meant ? `did you mean --${flagOf(meant)}?` : `${rule}, as in: ${example}`;
  return `unexpected argument in position ${args.lastIndexOf(word) + 1} ${WITHHELD}; ${remedy}`;
}

function commandNamed(name: string | undefined): Command {
  const names = Object.keys(COMMANDS);
  const command = name !== undefined && names.includes(name) ? COMMANDS[name] : undefined;
  if (command) return command;
  const choices = `the commands are ${names.join(', ')}; see --help`;
  if (name === undefined) throw invalidArgument(`a command must come first; ${choices}`);
  const near = nearest(name, names);
  throw invalidArgument(
    `unknown command ${near ? `${quoteName(name)}; did you mean ${near}?` : `${WITHHELD}; ${choices}`}`,
  );
}

function flagLayer(flags: Record<string, unknown>, options: Map<OptionName, Option>, command: string): Layer {
  const layer: Layer = new Map();
  for (const [flag, given] of Object.entries(flags)) {
    if (flag === '$0') continue;
    const [name, option] = [...options].find(([candidate]) => flagOf(candidate) === flag) ?? [];
    if (!name || !option) throw invalidArgument(unknownFlag(flag, [...options.keys()], command));
    if (Array.isArray(given) && option.type.protectsData && new Set(given).size > 1)
      throw invalidArgument(
        `--${flag} takes one ${option.type.placeholder}, but is given ${given.length}; join them`,
      );
    // yargs gives true for a flag without a value, and false for `--no-flag`.
    const { placeholder, whenBare, isList } = option.type;
    const values = [given].flat().map((item: unknown) => (item === true ? whenBare : item));
    if (whenBare === undefined && !values.every(Boolean))
      throw invalidArgument(`--${flag} needs a value: ${placeholder}`);
    layer.set(name, { value: isList && values.length > 1 ? values : values.at(-1), label: `--${flag}` });
  }
  return layer;
}

function unknownFlag(flag: string, known: OptionName[], command: string): string {
  const elsewhere = optionNamed(flag);
  const help = `see flow-tx-errors ${command} --help`;
  if (elsewhere && !known.includes(elsewhere))
    return `${command} does not take --${flagOf(elsewhere)}; ${help}`;
  const near = nearest(flag, known);
  return `unknown flag ${quoteName(`--${flag}`)}; ${near ? `did you mean --${flagOf(near)}?` : help}`;
}
