import { invalidArgument, messageOf } from '../base/errors.js';
import { asJson, plainName } from '../base/json.js';
import { quote } from '../base/text.js';
import { Controls } from '../retention/controls.js';
import { loadProtection } from '../retention/protection.js';
import { Retention } from '../retention/retention.js';
import { flawOf, parseRules, type KeepRule } from '../retention/rules.js';
import type { RetentionControls } from '../schema/retention.js';
import type { Config } from './config/options.js';
import { readYamlFile } from './config/yaml.js';
import type { Engine } from './engine.js';
import { needsWritableStore } from './stores.js';

const MAX_RULES_MIB = 2;

/** Reads `--keep-rules`. Call it before anything is opened, so that a broken file stops the start. */
export function readKeepRules(config: Config): KeepRule[] {
  if (config.keepRules === undefined) return [];
  const label = `--keep-rules ${config.keepRules}`;
  const document = readYamlFile(config.keepRules, label, {
    maxMiB: MAX_RULES_MIB,
    takesAnyText: (key) => plainName(key) === 'value',
  });
  try {
    const rules = parseRules(JSON.parse(asJson(document ?? null)));
    for (const rule of rules) checkDecidable(rule, config);
    return rules;
  } catch (cause) {
    throw invalidArgument(`in ${label}, ${messageOf(cause)}`, { cause });
  }
}

/** Sets `engine.retention`, which does nothing until it is run. Call it before the engine starts. */
export async function prepareRetention(
  engine: Engine,
  ofFile: readonly KeepRule[],
): Promise<() => RetentionControls> {
  const { config, store, patientStore, writer, context, lookup, membership } = engine;
  if (!store || !patientStore || !writer) {
    return () => {
      throw needsWritableStore(config, 'rules, pins and deletion need');
    };
  }
  const parts = {
    store,
    writer,
    context,
    membership,
    protection: await loadProtection(store, ofFile),
    now: Date.now,
  };
  for (const flaw of parts.protection.rules.map(flawOf))
    if (flaw) context.logger.warn({ flaw }, 'replace this keep rule through the admin listener');
  const {
    retainBlocks: blocks,
    retainDuration: durationMs,
    retainPerAccount: perAccount,
    maxDbSize: bytes,
  } = config;
  engine.retention = new Retention(
    { blocks, durationMs, perAccount, bytes },
    { ...parts, store: patientStore },
  );
  const controls = new Controls({ ...parts, lookup, checkRule: (rule) => checkDecidable(rule, config) });
  return () => controls;
}

/** An indexer's limits are meant for its Access node's chain, and until that answers the store may be another's. */
export async function runRetention({ purpose, admitted, retention }: Engine): Promise<void> {
  if (purpose === 'index') await admitted;
  await retention?.run();
}

/** Such a rule would protect every entry, which is not what was meant. */
function checkDecidable({ selection, body }: KeepRule, { indexAccounts, historic }: Config): void {
  if (selection.needsAccounts && !indexAccounts && !historic)
    throw invalidArgument(`rule ${quote(body.name)} names an account, so it needs --index-accounts`);
}
