import { hull, overlap, type HeightRange } from '../base/ranges.js';
import { chainConflict, mergeChains, type Chain } from '../model/chains.js';
import { rangeBody, rangeIn } from '../model/schema/ranges.js';
import type { ChainInfo } from './format/manifest.js';

export const NO_CHAIN_INFO: ChainInfo = { chain_id: null, sporks: [], intended_range: null };

export function chainInfoOf(chain: Chain | undefined, intended: HeightRange | undefined): ChainInfo {
  return {
    chain_id: chain?.chainId ?? null,
    sporks: chain?.sporks.map(({ id, rootHeight }) => ({ spork_id: id, root_height: `${rootHeight}` })) ?? [],
    intended_range: intended ? rangeBody(intended) : null,
  };
}

export function chainIn({ chain_id: chainId, sporks }: ChainInfo): Chain | undefined {
  if (chainId === null) return undefined;
  return {
    chainId,
    sporks: sporks.map((spork) => ({ id: spork.spork_id, rootHeight: Number(spork.root_height) })),
  };
}

export function intendedIn({ intended_range: range }: ChainInfo): HeightRange | undefined {
  return range ? rangeIn(range) : undefined;
}

/** Cuts the intended range down to `range`. */
export function chainInfoWithin(chainInfo: ChainInfo, range: HeightRange): ChainInfo {
  const whole = intendedIn(chainInfo);
  return chainInfoOf(chainIn(chainInfo), whole && hull([overlap(whole, range)]));
}

/** Gives the same result in either order. A conflict is worded for `refusal` about `incoming`, and names `holder`. */
export function mergeChainInfo(
  held: ChainInfo,
  incoming: ChainInfo,
  holder: string,
  refusal: (conflict: string) => Error,
): ChainInfo {
  const [own, other] = [chainIn(held), chainIn(incoming)];
  const conflict = other && chainConflict(own, other, holder);
  if (conflict) throw refusal(conflict);
  return chainInfoOf(other ? mergeChains(own, other) : own, hull([intendedIn(held), intendedIn(incoming)]));
}
