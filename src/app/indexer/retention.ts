import { invalidArgument, messageOf } from '../../base/errors.js';
import { plainName } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { Config } from '../../config/options.js';
import { readYamlFile } from '../../config/yaml.js';
import type { IsProtected } from '../../ingest/rewrite.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import { NewestBlock } from '../../retention/newest.js';
import { Protection } from '../../retention/protection.js';
import { Retention } from '../../retention/retention.js';
import { flawOf, parseRules, type KeepRule } from '../../retention/rules.js';
import { RulesAndPins } from '../../retention/rules-and-pins.js';
import type { StoreBackend } from '../../store/store.js';
import { RemovalLog } from '../../store/writer/removal-log.js';
import type { Engine } from '../engine.js';
import { needsWritableStore } from '../stores.js';

const MAX_RULES_MIB = 2;

/** Reads `--keep-rules`. Call it before anything is opened, so that a broken file stops the start. */
export function readKeepRules(config: Config): KeepRule[] | undefined {
  if (config.keepRules === undefined) return undefined;
  const label = `--keep-rules ${config.keepRules}`;
  const document = readYamlFile(config.keepRules, label, MAX_RULES_MIB, (key) => plainName(key) === 'value');
  try {
    const rules = parseRules(document);
    for (const rule of rules) checkDecidable(rule, config);
    return rules;
  } catch (cause) {
    throw invalidArgument(`in ${label}, ${messageOf(cause)}`, { cause });
  }
}

/** Sets `engine.retention`, which removes nothing until it is run. Fails if the guard refuses. Call it before the engine starts. */
export async function prepareRetention(
  engine: Engine,
  fileRules: readonly KeepRule[] | undefined,
): Promise<() => RetentionControls> {
  const { config, store, retryingStore, writer, context, lookup, membership } = engine;
  if (!store || !retryingStore || !writer) {
    return () => {
      throw needsWritableStore(config, 'rules, pins and deletion need');
    };
  }
  const {
    retainBlocks: blocks,
    retainDuration: durationMs,
    retainPerAccount: perAccount,
    maxDbSize: bytes,
  } = config;
  const parts = {
    store,
    writer,
    context,
    membership,
    limits: { blocks, durationMs, perAccount, bytes },
    protection: new Protection(),
    newest: new NewestBlock(store, () => Date.now()),
    log: new RemovalLog(context),
  };
  const start = { fileRules, isConfirmed: config.confirmRemoval };
  const retention = (engine.retention = new Retention(start, { ...parts, store: retryingStore }));
  // An indexer's limits pass once its Access node has named the head, and has proved to be of the store's chain.
  await (engine.purpose === 'index' && retention.hasLimits
    ? retention.guard.check()
    : retention.guard.pass());
  for (const flaw of parts.protection.rules.map(flawOf))
    if (flaw) context.logger.warn({ flaw }, 'replace this keep rule');
  const controls = new RulesAndPins({ ...parts, lookup, checkRule: (rule) => checkDecidable(rule, config) });
  return () => controls;
}

/** An indexer's limits are meant for its Access node's chain, and until that answers the store may be another's. */
export async function runRetention({ purpose, admitted, retention }: Engine): Promise<void> {
  if (purpose === 'index') await admitted;
  await retention?.run();
}

/** For a rewrite, which rules and pins bind as they do a limit. */
export async function protectionInForce(store: StoreBackend): Promise<IsProtected> {
  const protection = new Protection();
  const { now } = await new NewestBlock(store, () => Date.now()).update();
  return (notes, block, entry) => protection.adopt(notes).protects(block, entry, now);
}

/** Such a rule would protect every entry, which is not what was meant. */
function checkDecidable({ selection, body }: KeepRule, { indexAccounts, historic }: Config): void {
  if (selection.needsAccounts && !indexAccounts && !historic)
    throw invalidArgument(`rule ${quote(body.name)} names an account, so it needs --index-accounts`);
}
