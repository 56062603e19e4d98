/** A node that is asked after the hedge delay gets this long to answer. */
const ANSWER_MS = 500;

/** How long a lookup that has an answer of sorts waits for another spork's node to give a better one. */
export function patienceOf(hedgeDelayMs: number): number {
  return hedgeDelayMs + ANSWER_MS;
}
