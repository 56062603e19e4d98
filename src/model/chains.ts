import { TxErrorsError } from '../base/errors.js';
import { ZERO_ID, type Id } from './ids.js';

/** The one chain whose sealed blocks can go away: Flow's emulator restarts and rolls back, also as a fork. */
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

/** For a refusal, which would puzzle someone whose emulator calls itself mainnet. */
export function chainName(chainId: string): string {
  return chainId === EMULATOR_CHAIN_ID ? `${chainId} (any emulator, a fork too)` : chainId;
}

/** Says why two chains cannot be one network, in words that call `incoming` "it". Undefined if they can. */
export function chainConflict(
  held: Chain | undefined,
  incoming: Chain,
  holder = 'the store',
): string | undefined {
  if (!held) return undefined;
  if (held.chainId !== incoming.chainId)
    return `${holder} holds chain ${chainName(held.chainId)}, but it is of chain ${chainName(incoming.chainId)}`;
  for (const { id, rootHeight } of incoming.sporks.filter(hasId)) {
    const rival = held.sporks.find((own) => hasId(own) && own.rootHeight === rootHeight && own.id !== id);
    if (rival) return `its spork from height ${rootHeight} is ${id}, but ${holder} has ${rival.id}`;
  }
  return undefined;
}

/**
 * Gives the same result in either order, or fails with `conflict`. A node that does not state its spork's id or root
 * can make one spork look like two. Then the lower root and the known id are kept. Only an emulator has no
 * earlier sporks: each run may begin at another height, so the incoming root takes the place of the held one.
 */
export function mergeChains(held: Chain | undefined, incoming: Chain, holder?: string): Chain {
  const conflict = chainConflict(held, incoming, holder);
  if (conflict) throw new TxErrorsError('conflict', conflict);
  const isReplaced = incoming.chainId === EMULATOR_CHAIN_ID && incoming.sporks.length > 0;
  const all = [...(isReplaced ? [] : (held?.sporks ?? [])), ...incoming.sporks]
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
