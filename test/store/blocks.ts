import { createHash } from 'node:crypto';
import { blockRecord } from '../../src/model/records.js';

/** A random-looking id that is the same for the same name. */
export function idOf(name) {
  return createHash('sha256').update(String(name)).digest('hex');
}

export function countingId(number) {
  return number.toString(16).padStart(64, '0');
}

/** Distinct ids whose four quarters cancel out, so that all share one short index key. */
export function collidingId(number) {
  return (number + 1).toString(16).padStart(16, '0').repeat(4);
}

export function headerAt(height, id = idOf(`block ${height}`)) {
  return { id, height, timestamp: new Date(1_700_000_000_000 + (height % 1e9) * 800) };
}

export function failure(transactionId, index, errorMessage = panicText(transactionId, index)) {
  return { transactionId, index, errorMessage, executorId: idOf('executor'), placeholder: false };
}

/** Few accounts, so that transactions share them. */
export function accountsOf({ transactionId }) {
  const [payer, proposer, ...authorizers] = [...idOf(transactionId).slice(0, 4)].map((digit) =>
    String(parseInt(digit, 16) % 5).repeat(16),
  );
  return { payer, proposer, authorizers: authorizers.slice(Number(payer[0]) % 3) };
}

export function panicText(transactionId, amount) {
  return (
    '[Error Code: 1101] error caused by: 1 error occurred:\n\t* transaction execute failed: ' +
    `[Error Code: 1101] cadence runtime error: Execution failed:\n  --> ${transactionId}:12:8\n\n` +
    `error: panic: account 0x${idOf(amount).slice(0, 16)} cannot pay ${amount}.05000000\n` +
    '   --> 0123456789abcdef.Market:325:12\n    |\n325 |     panic(reason)\n    |     ^^^^^^^^^^^^^\n\n'
  );
}

/** A text that nothing shrinks, so that its block's entries are too large for their run, and get keys. */
export function bulkyText(seed) {
  return Array.from({ length: 10 }, (_, part) => idOf(`${seed} ${part}`)).join('');
}

export function blockAt(height, entries = [], id = undefined) {
  return blockRecord(headerAt(height, id), entries, { source: 'execution' });
}

/** A block with one failure of its own. */
export function failedBlockAt(height) {
  return blockAt(height, [failure(idOf(`transaction ${height}`), 1)]);
}

/** A placeholder of which it is not known what failed. */
export function unknownAt(height, cause = 'no node answered') {
  return blockRecord(headerAt(height), undefined, { source: 'access', cause });
}

export function count(length, from = 0) {
  return Array.from({ length }, (_, offset) => from + offset);
}

export function put(store, ...blocks) {
  return apply(store, { blocks });
}

/**
 * Commits the commands that `change` calls for, in the order below, and gives the results of its blocks.
 * A `removal` has `heights`, and a function `keep` that gives what stays of each block.
 */
export async function apply(store, change) {
  const { rewindTo, removal, blocks = [], mode = 'merge', intend, alertRules, ...rest } = change;
  const { metadata: entries, chain, markPruned, skip, unskip, predatesChecks, ...unknown } = rest;
  if (Object.keys(unknown).length > 0) throw new Error(`no command takes ${Object.keys(unknown).join(', ')}`);
  if (rewindTo !== undefined) await store.commit({ type: 'rewind', height: rewindTo });
  if (removal) await store.commit(await removalOf(store, removal));
  const puts = blocks.map((block) => ({ block, mode }));
  const result = await store.commit({ type: 'put', puts, intend, alertRules });
  if (markPruned || skip || unskip || predatesChecks)
    await store.commit({ type: 'mark', markPruned, skip, unskip, predatesChecks });
  if (entries || chain) await store.commit({ type: 'metadata', entries, chain });
  return result.blocks;
}

export async function removalOf(store, { heights, keep }) {
  const removals = [];
  await store.readForStreams(async (snapshot) => {
    for (const range of heights)
      for await (const block of snapshot.blocks(range)) {
        const kept = keep(block);
        if (kept !== block) removals.push({ block, keep: kept?.errors.map(({ index }) => index) ?? [] });
      }
  });
  return { type: 'remove', heights, removals, expectedMetadata: await store.metadata() };
}

/** Raises an alert for every new group. */
export const EVERY_NEW_GROUP = { idPrefix: 'msg', filter: [], liveAfter: { height: -1, time: Infinity } };

export async function alertsIn(store) {
  const alerts = await Promise.all((await store.waitingAlerts(1000)).map((id) => store.alert(id)));
  return alerts.map(({ id, body }) => ({ id, ...JSON.parse(body) }));
}

export async function allFailuresOf(store, transactionId, limit) {
  const all = [];
  for (;;) {
    const last = all.at(-1);
    const after = last && { height: last.block.height, index: last.index };
    const page = await store.failuresOf(transactionId, { limit, after });
    if (page.length > limit) throw new Error(`a page of ${page.length} exceeds the limit of ${limit}`);
    all.push(...page);
    if (page.length < limit) return all;
  }
}
