import { hull, overlap, type HeightRange } from '../base/ranges.js';
import { mergeChains, type Chain } from '../model/chains.js';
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
  const intended = whole && hull([overlap(whole, range)]);
  return { ...chainInfo, intended_range: intended ? rangeBody(intended) : null };
}

/** Gives the same result in either order. Fails with `conflict`, whose message is about `incoming` and names `holder`. */
export function mergeChainInfo(held: ChainInfo, incoming: ChainInfo, holder: string): ChainInfo {
  const [own, other] = [chainIn(held), chainIn(incoming)];
  const chain = other ? mergeChains(own, other, holder) : own;
  return chainInfoOf(chain, hull([intendedIn(held), intendedIn(incoming)]));
}
