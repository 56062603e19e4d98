export interface PairwiseScore {
  /** Of the pairs put in one group, the share that has one label. 1 if there are none. */
  readonly precision: number;
  /** Of the pairs that have one label, the share put in one group. 1 if there are none. */
  readonly recall: number;
}

export function pairwise(items: readonly (readonly [label: string, groupId: string])[]): PairwiseScore {
  const agreed = countPairs(items.map((item) => JSON.stringify(item)));
  const grouped = countPairs(items.map(([, groupId]) => groupId));
  const labelled = countPairs(items.map(([label]) => label));
  return { precision: grouped === 0 ? 1 : agreed / grouped, recall: labelled === 0 ? 1 : agreed / labelled };
}

function countPairs(keys: readonly string[]): number {
  const seen = new Map<string, number>();
  let pairs = 0;
  for (const key of keys) {
    const earlier = seen.get(key) ?? 0;
    pairs += earlier;
    seen.set(key, earlier + 1);
  }
  return pairs;
}
