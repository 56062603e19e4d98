import pLimit from 'p-limit';

const CALLS_AT_ONCE = 16;

/**
 * Makes a call for each item, and stops at the first failure. The first call goes alone, so that a node which
 * cannot answer is asked only once.
 */
export async function callEach<Item, Answer>(
  items: readonly Item[],
  ask: (item: Item) => Promise<Answer>,
): Promise<Answer[]> {
  const [first, ...rest] = items;
  if (first === undefined) return [];
  const limit = pLimit(CALLS_AT_ONCE);
  return [await ask(first), ...(await limit.map(rest, ask).finally(limit.clearQueue))];
}
