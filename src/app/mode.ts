import { TxErrorsError } from '../base/errors.js';
import type { Config } from '../config/options.js';

/**
 * What a process does. It follows from the flags and the command, and the indexer and the reader go by it.
 *
 * | command              | reader | indexer                                  |
 * | -------------------- | ------ | ---------------------------------------- |
 * | serve                | yes    | yes, with the parts that the flags allow |
 * | get, search, status  | yes    | only if nodes are named                  |
 * | tail                 | yes    | no                                       |
 * | backfill, verify     | no     | yes                                      |
 */
export interface Mode {
  /** The process stays up, so it joins the cluster, sends alerts and applies retention. */
  readonly isService: boolean;
  readonly hasNodes: boolean;
  /** The process follows the chain and fills the store. */
  readonly indexes: boolean;
  /** Lookups ask the nodes about blocks that are not stored, and store the answers where they can. */
  readonly fetchesMisses: boolean;
  /** `--historic`: the store takes no blocks, so it need not match the node's present chain. */
  readonly isFrozen: boolean;
  /** `--role api`: only other processes write to the store. */
  readonly isReplica: boolean;
}

/** The mode of `backfill`, `verify` and `tail`, which answer no lookups. */
export function commandMode({ historic, role }: Config, hasNodes: boolean): Mode {
  return {
    isService: false,
    hasNodes,
    indexes: false,
    fetchesMisses: false,
    isFrozen: historic,
    isReplica: role === 'api',
  };
}

/** The mode of `get`, `search`, `groups` and `status`. */
export function queryMode(config: Config, hasNodes: boolean): Mode {
  return { ...commandMode(config, hasNodes), fetchesMisses: hasNodes && !config.historic };
}

export function serviceMode(config: Config): Mode {
  const servesStoreOnly = config.historic || config.role === 'api';
  return {
    ...queryMode(config, !servesStoreOnly || namesAccessNode(config)),
    isService: true,
    indexes: !servesStoreOnly && config.storeTxResultErrorMessages,
  };
}

export function namesAccessNode({ accessNode, historicalAccessAddr = [] }: Config): boolean {
  return accessNode !== undefined || historicalAccessAddr.length > 0;
}

/** `subject` is, for example, "import needs". */
export function needsWritableStore({ isReplica }: Mode, subject: string): TxErrorsError {
  const problem = isReplica
    ? 'a store to write to, and --role api never writes; ask the admin listener of an indexer'
    : 'a store; start this instance with --store-tx-result-error-messages';
  return new TxErrorsError('not_enabled', `${subject} ${problem}`);
}
