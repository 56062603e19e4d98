import { TxErrorsError, type TxErrorsOptions } from '../base/errors.js';
import type { Chain } from '../model/chains.js';
import type { Coverage } from './coverage.js';

/** The database does not answer at present. Whatever failed with this may be repeated. */
export class DatabaseUnavailableError extends TxErrorsError {
  constructor(message: string, options?: TxErrorsOptions) {
    super('unavailable', message, { publicMessage: 'the database is not available', ...options });
  }
}

/** A process of the cluster, with what it last told the others. The store does not look into `status`. */
export interface Member<Status> {
  readonly id: string;
  readonly status: Status;
  /** The time since its last update, by the database's clock. */
  readonly silentForMs: number;
}

/** The state of a store after one commit, and the cluster's members. */
export interface ClusterSnapshot<Status> {
  /** Changes with each commit. */
  readonly version: string;
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  readonly members: readonly Member<Status>[];
}

export interface MemberUpdate<Status> {
  /** Replaces the member's own status. */
  readonly status: Status;
  /** The ids of the members to remove. */
  readonly evicted: readonly string[];
}

/** What a store offers to the processes that use it together. A status is stored as JSON. */
export interface ClusterStore {
  /** It is cheap, and works on a replica too. */
  snapshot<Status>(): Promise<ClusterSnapshot<Status>>;
  /** Runs under a lock, so no status changes between what `decide` is shown and the update that it returns. */
  updateMember<Status>(
    id: string,
    decide: (members: readonly Member<Status>[]) => MemberUpdate<Status>,
  ): Promise<void>;
}
