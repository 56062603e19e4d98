import yargs, { type Argv } from 'yargs';

import {
  ENV_PREFIX,
  flagOf,
  GROUPS,
  OPTION_NAMES,
  OPTIONS,
  optionsIn,
  type Option,
  type OptionName,
} from '../config/options.js';
import { resolveConfig, SECRET_OPTIONS, type Layer } from '../config/resolve.js';
import { nearest, optionNamed } from '../config/spelling.js';
import { invalidArgument } from '../base/errors.js';
import { quote, quoteName } from '../base/text.js';
import { VERSION } from '../base/version.js';
import { COMMANDS, type Command, type Invocation } from './commands.js';
import { environmentLayer, misspelledVariables, type Environment } from './environment.js';

export type Parsed =
  | { readonly text: string }
  | { readonly command: Command; readonly invocation: Invocation; readonly warnings: string[] };

/** Reads the command line, then the environment, then `--config`. Gives `text` for help and the version. */
export async function parseArguments(args: string[], environment: Environment): Promise<Parsed> {
  let text = '';
  const { _: words, ...flags } = await parser(args.some((arg) => /^(--?)?h(elp)?(=|$)/.test(arg))).parseAsync(
    spellOutSwitches(attachNegativeValues(spellOutBareFlags(args))),
    {},
    (_error, _argv, output) => {
      text = output;
    },
  );
  if (text) return { text };

  const [name, extra] = words.map(String);
  const command = commandNamed(name);
  const options = new Map(optionsIn(command.groups));
  const fromFlags = flagLayer(flags, options, String(name));
  if (extra !== undefined) {
    // It may be the rest of a secret that holds a space.
    const shown = SECRET_OPTIONS.some((option) => fromFlags.has(option)) ? '' : ` ${quote(extra)}`;
    throw invalidArgument(
      `unexpected argument${shown}; every value follows a flag, as in: ${command.example}`,
    );
  }
  const layers = [fromFlags, environmentLayer(environment, options)];
  const file = resolveConfig(layers.map((layer) => only(layer, (option) => option === 'config'))).config;
  // One file can serve every command, so each takes what concerns it.
  if (file !== undefined) {
    const { readConfigFile } = await import('../config/file.js');
    layers.push(only(readConfigFile(file), (option) => options.has(option)));
  }
  for (const [option, { label }] of layers.slice(1).flatMap((layer) => [...layer]))
    if (options.get(option)?.isForOneRun)
      throw invalidArgument(
        `${label} would apply to every start; remove it, and give --${flagOf(option)} on the command line when it is asked for`,
      );

  const isGiven = (option: OptionName): boolean => layers.some((layer) => layer.has(option));
  const config = resolveConfig(layers);
  const isFolderUnused = config.databaseUrl && fromFlags.has('datadir');
  return {
    command,
    invocation: { config, isGiven, isTyped: (option) => fromFlags.has(option) },
    warnings: [
      ...misspelledVariables(environment, options),
      ...(isFolderUnused ? ['--datadir is not used, because the store is in --database-url'] : []),
    ],
  };
}

/** yargs lays a command's help out on every run, which is slow, so flags are hidden unless it may be shown. */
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
  for (const [name, { summary, groups, example }] of Object.entries(COMMANDS)) {
    root.command(name, summary, (command) => {
      command.usage(`${summary}.\n\nExample: $0 ${example}`);
      for (const [option, { kind, help, group, default: fallback }] of optionsIn(groups)) {
        const suffix = kind.placeholder && fallback ? ` (default: ${fallback})` : '';
        const describe = `${kind.placeholder ? `${kind.placeholder}  ` : ''}${help}${suffix}`;
        command.option(flagOf(option), {
          type: kind.placeholder ? 'string' : 'boolean',
          describe,
          hidden: !mayShowHelp,
          group: `${GROUPS[group]}:`,
        });
      }
    });
  }
  return root;
}

// yargs would take the `-24h` of `--start-time -24h` for a flag.
function attachNegativeValues(args: string[]): string[] {
  const isPair = (flag = '', value = ''): boolean => /^--[^=]+$/.test(flag) && /^-\d/.test(value);
  return args.flatMap((arg, position) => {
    if (isPair(args[position - 1], arg)) return [];
    return isPair(arg, args[position + 1]) ? `${arg}=${args[position + 1]}` : arg;
  });
}

// yargs cannot tell a flag without a value from one whose value is empty.
function spellOutBareFlags(args: string[]): string[] {
  return args.map((arg, position) => {
    const name = OPTION_NAMES.find((candidate) => arg === `--${flagOf(candidate)}`);
    const option: Option | undefined = name && OPTIONS[name];
    const isBare = args[position + 1]?.startsWith('-') ?? true;
    return option?.whenBare && isBare ? `${arg}=${option.whenBare}` : arg;
  });
}

// yargs reads `--live-only=yes`, and anything else that is not `true`, as false.
function spellOutSwitches(args: string[]): string[] {
  const switches = optionsIn(Object.keys(GROUPS) as (keyof typeof GROUPS)[]).filter(
    ([, { kind }]) => !kind.placeholder,
  );
  return args.map((arg) => {
    const [, flag = '', value = ''] = /^(--[^=]+)=(.*)$/s.exec(arg) ?? [];
    const found = switches.find(([name]) => `--${flagOf(name)}` === flag);
    return found ? `${flag}=${String(found[1].kind.parse(value, flag))}` : arg;
  });
}

function commandNamed(name: string | undefined): Command {
  const names = Object.keys(COMMANDS);
  const command = name !== undefined && names.includes(name) ? COMMANDS[name] : undefined;
  if (command) return command;
  const choices = `the commands are ${names.join(', ')}; see --help`;
  if (name === undefined) throw invalidArgument(`a command must come first; ${choices}`);
  const near = nearest(name, names);
  throw invalidArgument(`unknown command ${quote(name)}; ${near ? `did you mean ${near}?` : choices}`);
}

function flagLayer(flags: Record<string, unknown>, options: Map<OptionName, Option>, command: string): Layer {
  const layer: Layer = new Map();
  for (const [flag, given] of Object.entries(flags)) {
    if (flag === '$0') continue;
    const [name, option] = [...options].find(([candidate]) => flagOf(candidate) === flag) ?? [];
    if (!name || !option) throw invalidArgument(unknownFlag(flag, [...options.keys()], command));
    if (Array.isArray(given) && option.kind.protectsData && new Set(given).size > 1)
      throw invalidArgument(
        `--${flag} takes one ${option.kind.placeholder}, but is given ${given.length}; join them`,
      );
    const value: unknown = Array.isArray(given) && !option.kind.isList ? given.at(-1) : given;
    if (option.kind.placeholder && !option.whenBare && (value === '' || value === false)) {
      throw invalidArgument(`--${flag} needs a value: ${option.kind.placeholder}`);
    }
    layer.set(name, { value, label: `--${flag}` });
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

function only(layer: Layer, keep: (name: OptionName) => boolean): Layer {
  return new Map([...layer].filter(([name]) => keep(name)));
}
