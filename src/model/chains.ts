import { TxErrorsError } from '../base/errors.js';
import { ZERO_ID, type Id } from './ids.js';

/** The one chain whose sealed blocks can go away: Flow's emulator restarts and rolls back. */
export const EMULATOR_CHAIN_ID = 'flow-emulator';

export interface Spork {
  /** It is the zero id if the Access node does not state one. */
  readonly id: Id;
  readonly rootHeight: number;
}

export interface Chain {
  readonly chainId: string;
  /** By ascending root height. */
  readonly sporks: readonly Spork[];
}

/** Says why two chains cannot be one network, in words that call `incoming` "it". Undefined if they can. */
export function chainConflict(
  held: Chain | undefined,
  incoming: Chain,
  holder = 'the store',
): string | undefined {
  if (!held) return undefined;
  if (held.chainId !== incoming.chainId)
    return `${holder} holds chain ${held.chainId}, but it is of chain ${incoming.chainId}`;
  for (const { id, rootHeight } of incoming.sporks.filter(hasId)) {
    const rival = held.sporks.find((own) => hasId(own) && own.rootHeight === rootHeight && own.id !== id);
    if (rival) return `its spork from height ${rootHeight} is ${id}, but ${holder} has ${rival.id}`;
  }
  return undefined;
}

/**
 * Gives the same result in either order, or fails with `conflict`. A node that does not state its spork's id or root
 * can make one spork look like two. Then the lower root and the known id are kept.
 */
export function mergeChains(held: Chain | undefined, incoming: Chain, holder?: string): Chain {
  const conflict = chainConflict(held, incoming, holder);
  if (conflict) throw new TxErrorsError('conflict', conflict);
  const all = [...(held?.sporks ?? []), ...incoming.sporks]
    .map(({ id, rootHeight }) => ({ id, rootHeight }))
    .sort((a, b) => a.rootHeight - b.rootHeight || Number(hasId(b)) - Number(hasId(a)));
  const isSame = (a: Spork, b: Spork): boolean =>
    a.rootHeight === b.rootHeight || (hasId(a) && a.id === b.id);
  const sporks = all.filter((spork) => all.find((other) => isSame(spork, other)) === spork);
  return { chainId: incoming.chainId, sporks };
}

function hasId({ id }: Spork): boolean {
  return id !== ZERO_ID;
}
