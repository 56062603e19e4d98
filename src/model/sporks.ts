/** Root heights of past sporks, from Flow's list of sporks. Their nodes may be too old to state their own. */
const PAST_ROOT_HEIGHTS: Record<string, readonly number[]> = {
  // mainnet1, and mainnet16 to mainnet24
  'flow-mainnet': [
    7601063, 23830813, 27341470, 31735955, 35858811, 40171634, 44950207, 47169687, 55114467, 65264619,
  ],
};

export function isPastSporkRoot(chainId: string, height: number): boolean {
  return Object.hasOwn(PAST_ROOT_HEIGHTS, chainId) && PAST_ROOT_HEIGHTS[chainId]?.includes(height) === true;
}
