import { invalidArgument, messageOf } from '../../base/errors.js';
import { plainName } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { Config } from '../../config/options.js';
import { readYamlFile } from '../../config/yaml.js';
import type { SporksSettings } from '../../nodes/sporks.js';
import { parseRules, type KeepRule } from '../../retention/rules.js';
import type { Mode } from '../mode.js';
import { sporksSettings } from '../sources-settings.js';

const MAX_RULES_MIB = 2;

export interface IndexerSettings {
  readonly config: Config;
  readonly mode: Mode;
  readonly nodes: SporksSettings | undefined;
  readonly keepRules: readonly KeepRule[] | undefined;
}

/** Reads the files that the config names. Call it before opening the store, so that a broken file creates none. */
export function indexerSettings(config: Config, mode: Mode): IndexerSettings {
  return {
    config,
    mode,
    nodes: mode.hasNodes ? sporksSettings(config, mode) : undefined,
    keepRules: mode.isService && !mode.isReplica ? readKeepRules(config, mode) : undefined,
  };
}

export function readKeepRules(config: Config, mode: Mode): KeepRule[] | undefined {
  if (config.keepRules === undefined) return undefined;
  const label = `--keep-rules ${config.keepRules}`;
  const document = readYamlFile(config.keepRules, label, MAX_RULES_MIB, (keys) => ({
    isFreeText: plainName(keys.at(-1) ?? '') === 'value',
  }));
  try {
    const rules = parseRules(document);
    for (const rule of rules) checkDecidable(rule, config, mode);
    return rules;
  } catch (cause) {
    throw invalidArgument(`in ${label}, ${messageOf(cause)}`, { cause });
  }
}

/** Without accounts, a rule that names one would protect every entry, so it is refused. */
export function checkDecidable({ selection, body }: KeepRule, config: Config, mode: Mode): void {
  if (selection.needsAccounts && !config.indexAccounts && !mode.isFrozen)
    throw invalidArgument(`rule ${quote(body.name)} names an account, so it needs --index-accounts`);
}
