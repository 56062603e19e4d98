import type { Context } from '../../base/context.js';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { plainName } from '../../base/json.js';
import { quote } from '../../base/text.js';
import type { Membership } from '../../cluster/membership.js';
import type { Config } from '../../config/options.js';
import { readYamlFile } from '../../config/yaml.js';
import type { IsProtected } from '../../ingest/rewrite.js';
import type { RetentionControls } from '../../model/schema/retention.js';
import type { Lookup } from '../../read/lookup/lookup.js';
import { NewestBlock } from '../../retention/newest.js';
import { Protection, ProtectionReader } from '../../retention/protection.js';
import { Retention } from '../../retention/retention.js';
import { mistakeIn, parseRules, type KeepRule } from '../../retention/rules.js';
import { RulesAndPins } from '../../retention/rules-and-pins.js';
import type { StoreBackend } from '../../store/store.js';
import { RemovalLog } from '../../store/writer/removal-log.js';
import type { Writer } from '../../store/writer/writer.js';
import type { Mode } from '../mode.js';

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

interface ServiceParts {
  readonly store: StoreBackend;
  readonly retryingStore: StoreBackend;
  readonly writer: Writer;
  readonly membership: Membership | undefined;
  readonly lookup: Lookup;
  readonly context: Context;
}

export interface ServiceRetention {
  /** It removes nothing until it is run. */
  readonly enforcer: Retention;
  readonly controls: RetentionControls;
  /** Fails if the limits or rules would remove much without `--confirm-removal`. */
  checkAtStart(): Promise<void>;
}

export function createRetention(
  { config, mode, keepRules: fileRules }: { config: Config; mode: Mode; keepRules?: readonly KeepRule[] },
  { store, retryingStore, writer, context, membership, lookup }: ServiceParts,
): ServiceRetention {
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
    protection: new ProtectionReader(),
    newest: new NewestBlock(store, () => Date.now()),
    log: new RemovalLog(context),
  };
  const start = { fileRules, isConfirmed: config.confirmRemoval };
  const enforcer = new Retention(start, { ...parts, store: retryingStore });
  return {
    enforcer,
    controls: new RulesAndPins({ ...parts, lookup, checkRule: (rule) => checkDecidable(rule, config) }),
    async checkAtStart() {
      // An indexer's limits pass later, once its Access node has named the head and proved to be of the store's chain.
      await (mode.indexes && enforcer.hasLimits ? enforcer.addNewRules() : enforcer.admit());
      for (const flaw of parts.protection.latest.rules.map(mistakeIn))
        if (flaw) context.logger.warn({ flaw }, 'replace this keep rule');
    },
  };
}

/** Tells a rewrite which failures it must keep, because rules and pins protect them as they do from a limit. */
export async function protectionInForce(store: StoreBackend): Promise<IsProtected> {
  let protection = new Protection(await store.metadata());
  const { now } = await new NewestBlock(store, () => Date.now()).update();
  return (metadata, block, entry) => {
    if (metadata !== protection.metadata) protection = new Protection(metadata);
    return protection.protects(block, entry, now);
  };
}

/** Without accounts, a rule that names one would protect every entry, so it is refused. */
function checkDecidable({ selection, body }: KeepRule, { indexAccounts, historic }: Config): void {
  if (selection.needsAccounts && !indexAccounts && !historic)
    throw invalidArgument(`rule ${quote(body.name)} names an account, so it needs --index-accounts`);
}
