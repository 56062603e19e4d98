// Runs in a project that has installed the package. Its argument is the URL of a running demo.
import assert from 'node:assert/strict';
import { createService, openStore } from 'flow-tx-errors';
import { createClient } from 'flow-tx-errors/client';

const [datadir, errorMessage] = ['./errors', 'panic: sold out 🎟'];
const block = { id: 'ab'.repeat(32), height: 1042, timestamp: new Date() };

const store = await openStore({ datadir });
await store.store(block, [
  { transactionId: 'cd'.repeat(32), index: 3, errorMessage, executorId: 'ef'.repeat(32) },
]);
await store.close();

const service = await createService({
  config: { datadir, historic: true, restAddr: '127.0.0.1:0', rpcAddr: '127.0.0.1:0' },
});
try {
  const client = createClient(`http://${service.restAddress}`);
  assert.equal((await client.entry(block.id, 3)).error_message, errorMessage);
  await assert.rejects(client.entry(block.id, 0), { code: 'not_failed' });
} finally {
  await service.close();
}

const frames = [];
for await (const { type } of createClient(process.argv[2]).stream({ start_from: -100, ignore_live: true }))
  frames.push(type);
assert(frames.includes('message'));
assert.equal(frames.at(-1), 'end');
