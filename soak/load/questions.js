// What the clients ask. Each question checks its answer against the chain, and may name its outcome.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import WebSocket from 'ws';
import { contains } from '../../dist/base/ranges.js';
import { checkBlock, checkEntry, rangesIn } from '../support/truth.js';
import { PATIENCE_MS } from '../support/waiting.js';

const bytes = (id) => Buffer.from(id, 'hex');
const checkFound = (chain, entry) => checkEntry(chain.block(entry.block_id), entry);

/** The failures of some heights, and those of them that an answer with these gaps must have. */
function failuresIn(chain, { start_height: from, end_height: to }, incomplete) {
  const gaps = rangesIn(incomplete).map((gap) => [gap]);
  const all = [];
  for (let height = from; height <= to; height++)
    all.push(...chain.block(height).failures.map(({ index }) => ({ height, index })));
  return { all, certain: all.filter(({ height }) => !gaps.some((gap) => contains(gap, height))) };
}

function checkListing(chain, range, entries, incomplete) {
  for (const entry of entries) checkFound(chain, entry);
  const seen = new Set(entries.map((entry) => `${entry.block_height}/${entry.index}`));
  for (const { height, index } of failuresIn(chain, range, incomplete).certain)
    assert(seen.has(`${height}/${index}`), `failure ${index} of block ${height} is passed over in silence`);
}

function checkSum(chain, range, tallies, incomplete) {
  const { all, certain } = failuresIn(chain, range, incomplete);
  const sum = tallies.reduce((total, { count }) => total + count, 0);
  assert(certain.length <= sum && sum <= all.length, `${sum} failures are counted, of ${all.length}`);
}

/** The gateway passes "failed" on while it has no text. */
function checkPatched(failure, text) {
  if (text === 'failed') return 'passed on unpatched';
  assert.equal(text, failure.errorMessage);
}

/** Each takes the scene: the chain, the clients, and a block and a range that were picked for it. */
export const LOOKUPS = {
  async 'REST blocks'({ chain, client, random, block }) {
    const body = await client.block(random.pick([block.id, block.height]));
    assert.equal(body.block_id, block.id);
    assert(body.state !== 'placeholder' || body.errors.length > 0, 'an unknown block has an empty list');
    checkBlock(chain, body);
  },
  async 'REST entries'({ client, random, block }) {
    const { index, error } = random.pick(block.transactions);
    try {
      checkEntry(block, await client.entry(block.id, index));
    } catch (refusal) {
      if (refusal.code !== 'not_failed' || error) throw refusal;
    }
  },
  async 'REST transactions'({ client, block, failure }) {
    const { errors } = await client.transaction(failure.transactionId);
    assert.equal(errors.length, 1);
    checkEntry(block, errors[0]);
  },
  async 'gRPC blocks'({ execution, block }) {
    const { results } = await execution('GetTransactionErrorMessagesByBlockID', {
      block_id: bytes(block.id),
    });
    const failures = results.map(({ transaction_id: id, index, error_message: text }) => ({
      transactionId: id.toString('hex'),
      index,
      errorMessage: text.toString(),
    }));
    assert.deepEqual(failures, block.failures);
  },
  async 'gRPC entries'({ execution, block, failure }) {
    const request = { block_id: bytes(block.id), index: failure.index };
    const reply = await execution('GetTransactionErrorMessageByIndex', request);
    assert.equal(reply.error_message.toString(), failure.errorMessage);
  },
  async 'gRPC gateway results'({ gateway, block, failure }) {
    const request = { block_id: bytes(block.id), index: failure.index };
    const reply = await gateway('GetTransactionResultByIndex', request);
    return checkPatched(failure, reply.error_message.toString());
  },
  async 'REST gateway results'({ addresses, block, failure }) {
    const path = `/v1/transaction_results/${failure.transactionId}?block_id=${block.id}`;
    const signal = AbortSignal.timeout(PATIENCE_MS);
    const reply = await fetch(`http://${addresses.gateway_rest}${path}`, { signal });
    const body = await reply.text();
    const code = [502, 503, 504].includes(reply.status) ? 'unavailable' : reply.status;
    if (!reply.ok) throw Object.assign(new Error(body), { code });
    return checkPatched(failure, JSON.parse(body).error_message);
  },
};

export const QUERIES = {
  async searches({ chain, client, random, range }) {
    const [entries, incomplete] = [[], []];
    for await (const page of client.searchAll({ ...range, order: random.pick(['asc', 'desc']) }).pages()) {
      entries.push(...page.errors);
      incomplete.push(...page.incomplete);
    }
    checkListing(chain, range, entries, incomplete);
  },
  async 'searches for a text'({ chain, client, range, failure }) {
    const q = failure.errorMessage.slice(0, 18);
    for (const entry of (await client.search({ ...range, q, limit: 10 })).errors) {
      checkFound(chain, entry);
      assert(entry.error_message.toLowerCase().includes(q.toLowerCase()));
    }
  },
  async 'lists of groups'({ chain, client, range }) {
    const { groups, incomplete } = await client.groups({ ...range, limit: 1000 });
    checkSum(chain, range, groups, incomplete);
  },
  async counts({ chain, client, range }) {
    const { counts, incomplete } = await client.counts({ ...range, interval: '1m' });
    checkSum(chain, range, counts, incomplete);
  },
  async 'status and metrics'({ chain, client }) {
    assert(Number((await client.status()).highest_height) <= chain.sealedHeight);
    assert.match(await client.metrics(), /^flow_tx_errors_/m);
  },
};

export const STREAMS = {
  async 'streams read to their end'({ chain, client, range }) {
    const request = { start_from: range.start_height, read_until: range.end_height, skip_pruned: true };
    const [entries, gaps] = [[], []];
    for await (const frame of client.stream(request, { signal: AbortSignal.timeout(PATIENCE_MS) })) {
      if (frame.content) entries.push(frame.content);
      if (frame.type === 'gap') gaps.push(frame);
    }
    checkListing(chain, range, entries, gaps);
  },
  async 'streams that leave'({ chain, client, random }) {
    const signal = AbortSignal.timeout(random.between(20, 500));
    for await (const { content } of client.stream({ start_from: -20, skip_pruned: true }, { signal }))
      if (content) checkFound(chain, content);
  },
  async 'streams that never read, and vanish'({ addresses, random, range }) {
    const socket = new WebSocket(`ws://${addresses.rest}/v1/stream`).on('error', () => undefined);
    socket.on(
      'open',
      () => (socket.send(JSON.stringify({ start_from: range.start_height })), socket.pause()),
    );
    await sleep(random.between(5, 300));
    socket.terminate();
  },
};
