import { isDeepStrictEqual } from 'node:util';

/** The states that a list of `{ start_height, end_height, state }` names for a height. */
export const statesAt = (gaps, height) =>
  gaps.filter((gap) => gap.start_height <= height && height <= gap.end_height).map(({ state }) => state);

/**
 * Checks one served entry against the chain, and gives its fact. `states` are those that the answer
 * names for its height; leave them out where the entry is the whole answer.
 */
export function checkEntry(oracle, question, entry, { isStored, states = ['placeholder'] }) {
  const fact = oracle.factsAt(Number(entry.block_height)).find(({ index }) => index === entry.index);
  const isTrue = fact?.transactionId === entry.transaction_id && fact.block.id === entry.block_id;
  oracle.require(isTrue, question, `the chain has no such failure: ${JSON.stringify(entry)}`);
  if (!isTrue) return undefined;
  if (entry.payer !== undefined) {
    const { payer, proposer, authorizers } = entry;
    oracle.require(
      // `fetch` makes its arrays outside Jest's sandbox, with another prototype.
      isDeepStrictEqual({ payer, proposer, authorizers: [...authorizers] }, fact.roles),
      question,
      'wrong accounts',
      fact,
    );
  }
  if (entry.placeholder) oracle.sawLacking(question, fact, states);
  else oracle.sawText(question, fact, entry.error_message, isStored);
  return fact;
}

/** Each of the `wanted` facts is among the entries once, or else the gaps account for it. */
export function checkList(oracle, question, { entries, gaps, wanted, isStored }) {
  const served = entries.map((entry) =>
    checkEntry(oracle, question, entry, { isStored, states: statesAt(gaps, Number(entry.block_height)) }),
  );
  oracle.require(new Set(served).size === served.length, question, 'an entry comes twice');
  for (const fact of wanted)
    if (!served.includes(fact)) oracle.sawLacking(question, fact, statesAt(gaps, fact.height));
}

/** The facts that an answer must account for: those up to `height`, and any that were stored and must be still. */
export const factsUpTo = (oracle, question, height) =>
  oracle.facts.filter(
    (fact) => fact.height <= height || (oracle.wasStored(question, fact) && !oracle.mayBeRemoved(fact)),
  );

/**
 * A refusal that the state of the store or of the process explains, whatever was asked. A failing node gives the same
 * reason, so the message must name the part that failed.
 */
export function isOutOfOrder(life, { reason, message }) {
  return (
    reason === 'unavailable' &&
    (life.isEnding || (life.hadWriteFailure && /\b(store|database)\b/.test(message)))
  );
}
