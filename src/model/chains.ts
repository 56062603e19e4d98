import type { Id } from './ids.js';

/** The one chain whose sealed blocks can go away: Flow's emulator restarts and rolls back. */
export const EMULATOR_CHAIN_ID = 'flow-emulator';

export interface Spork {
  /** The zero id where the Access node does not say. */
  readonly id: Id;
  readonly rootHeight: number;
}

export interface Chain {
  readonly chainId: string;
  /** By ascending root height. */
  readonly sporks: readonly Spork[];
}
