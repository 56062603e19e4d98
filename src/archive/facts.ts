import { TxErrorsError } from '../base/errors.js';
import { hull, overlap, type HeightRange } from '../base/ranges.js';
import type { Chain } from '../model/chains.js';
import { ZERO_ID } from '../model/ids.js';
import { rangeBody, rangeIn } from '../model/schema/ranges.js';
import type { Facts } from './format/manifest.js';

type Sporks = Facts['sporks'];

export const NO_FACTS: Facts = { chain_id: null, sporks: [], intended_range: null };

export function factsOf(chain: Chain | undefined, intended: HeightRange | undefined): Facts {
  return {
    chain_id: chain?.chainId ?? null,
    sporks: chain?.sporks.map(({ id, rootHeight }) => ({ spork_id: id, root_height: `${rootHeight}` })) ?? [],
    intended_range: intended ? rangeBody(intended) : null,
  };
}

export function chainIn({ chain_id: chainId, sporks }: Facts): Chain | undefined {
  if (chainId === null) return undefined;
  return { chainId, sporks: sporks.map((spork) => ({ id: spork.spork_id, rootHeight: rootOf(spork) })) };
}

export function intendedIn({ intended_range: range }: Facts): HeightRange | undefined {
  return range ? rangeIn(range) : undefined;
}

/** With the intended range cut to `range`. */
export function factsWithin(facts: Facts, range: HeightRange): Facts {
  const whole = intendedIn(facts);
  const intended = whole && hull([overlap(whole, range)]);
  return { ...facts, intended_range: intended ? rangeBody(intended) : null };
}

/** The same in either order. Fails with `conflict`, whose message is about `incoming` and names `holder`. */
export function mergeFacts(held: Facts, incoming: Facts, holder: string): Facts {
  if (held.chain_id !== null && incoming.chain_id !== null && held.chain_id !== incoming.chain_id)
    throw conflict(`it is of chain ${incoming.chain_id}, but ${holder} is of ${held.chain_id}`);
  for (const { spork_id: id, root_height: root } of incoming.sporks.filter(hasId)) {
    const rival = held.sporks.filter(hasId).find((own) => own.root_height === root && own.spork_id !== id);
    if (rival) throw conflict(`its spork from height ${root} is ${id}, but ${holder} has ${rival.spork_id}`);
  }
  const intended = hull([intendedIn(held), intendedIn(incoming)]);
  return {
    chain_id: held.chain_id ?? incoming.chain_id,
    sporks: distinctSporks([...held.sporks, ...incoming.sporks]),
    intended_range: intended ? rangeBody(intended) : null,
  };
}

/** A node that does not state its root can make one spork look like two; the lower root is the truer. */
function distinctSporks(sporks: Sporks): Sporks {
  const sorted = sporks.toSorted((a, b) => rootOf(a) - rootOf(b) || Number(hasId(b)) - Number(hasId(a)));
  return sorted.filter(
    (spork, position) =>
      sorted.findIndex(
        (other) =>
          other.root_height === spork.root_height || (hasId(spork) && other.spork_id === spork.spork_id),
      ) === position,
  );
}

function hasId(spork: Sporks[number]): boolean {
  return spork.spork_id !== ZERO_ID;
}

function rootOf(spork: Sporks[number]): number {
  return Number(spork.root_height);
}

function conflict(problem: string): TxErrorsError {
  return new TxErrorsError('conflict', problem);
}
