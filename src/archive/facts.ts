import { hull, overlap, type HeightRange } from '../base/ranges.js';
import { mergeChains, type Chain } from '../model/chains.js';
import { rangeBody, rangeIn } from '../model/schema/ranges.js';
import type { Facts } from './format/manifest.js';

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
  return {
    chainId,
    sporks: sporks.map((spork) => ({ id: spork.spork_id, rootHeight: Number(spork.root_height) })),
  };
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
  const [own, other] = [chainIn(held), chainIn(incoming)];
  const chain = other ? mergeChains(own, other, holder) : own;
  return factsOf(chain, hull([intendedIn(held), intendedIn(incoming)]));
}
