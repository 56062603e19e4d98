import { TxErrorsError, type TxErrorsOptions } from '../base/errors.js';
import type { Chain } from '../model/chains.js';
import type { Coverage } from './coverage.js';

/** The database does not answer at present. Whatever failed with this may be repeated. */
export class DatabaseUnavailableError extends TxErrorsError {
  constructor(message: string, options?: TxErrorsOptions) {
    super('unavailable', message, { publicMessage: 'the database is not available', ...options });
  }
}

/** What a process has last told the others of itself. The store does not look into `card`. */
export interface Member<Card> {
  readonly id: string;
  readonly card: Card;
  /** By the database's clock. */
  readonly silentForMs: number;
}

/** A store as one commit left it, and who was working on it. */
export interface ClusterSnapshot<Card> {
  /** Another after each commit. */
  readonly stamp: string;
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  readonly members: readonly Member<Card>[];
}

export interface MemberUpdate<Card> {
  /** Replaces the process's own. */
  readonly card: Card;
  /** The ids of members to strike off. */
  readonly struck: readonly string[];
}

/** What a store offers to the processes that use it together. Cards are JSON. */
export interface ClusterStore {
  /** Cheap, and possible on a replica. */
  glance<Card>(): Promise<ClusterSnapshot<Card>>;
  /** Members take turns: nobody's card changes between what `decide` is shown and what it returns. */
  takeTurn<Card>(id: string, decide: (members: readonly Member<Card>[]) => MemberUpdate<Card>): Promise<void>;
}
