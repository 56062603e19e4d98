import { createHash } from 'node:crypto';
import { expect } from '@jest/globals';
import { waitFor } from '../../test/support/wait.js';
import { ODD_TEXTS } from '../archive/stores.js';
import { ADMIN, adminClient } from '../support/admin.js';
import { lostAt, sealFailing, serve, startNetwork } from '../support/network.js';
import { shop, startReceiver } from '../support/receiver.js';
import { readStream } from '../support/stream.js';

/** Just below the end of a partition. */
const ROOT_HEIGHT = 1980;
const SETTINGS = { ...ADMIN, indexAccounts: true, partitionHeights: 1000 };
const RULE = { filters: [{ field: 'error_message', operator: 'contains', value: 'keep me' }] };
const TWICE = 'ab'.repeat(32);
/** Too long for a template. */
const LONG_TEXT = Array.from(
  { length: 200 },
  (_, n) => `line ${n}: ${'expected Vault, got nil; '.repeat(8)}`,
).join('\n');
/** Deflate gains nothing on it. */
const NOISE = createHash('sha512').update('noise').digest('base64');

/**
 * Fills a store through the service, with every state, every form of a text, two sporks, a rule, a pin, a log of
 * changes and an alert that waits. Gives the chain's blocks, and a stream's cursor from before a repair.
 */
export async function playScene(place) {
  const startTime = new Date('2026-01-31T23:59:40Z');
  const net = await startNetwork({ executionNodes: 1, rootHeight: ROOT_HEIGHT, blocks: 4, startTime });
  const {
    chain,
    access,
    executionNodes: [node],
  } = net;
  const caughtUp = (server) => server.triedUpTo(chain.sealedHeight);
  const pinned = sealFailing(net, 'pinned');
  sealFailing(net, 'goes', 'keep me', 'goes too');
  const lastOld = sealFailing(net, 'goes');
  chain.sealMany(16);
  sealFailing(net, ...ODD_TEXTS, LONG_TEXT, NOISE);
  chain.seal({ transactions: [{ id: TWICE, error: 'first' }, {}, { id: TWICE, error: 'second' }] });
  // One id in more places than an index record holds, and one template with other values.
  for (let n = 0; n < 10; n++)
    chain.seal({ systemError: `system: 0x${'0'.repeat(14)}a${n} has ${n}.0${n} of 7${n}` });
  const deleted = sealFailing(net, 'deleted');

  const receiver = await startReceiver(() => 500);
  const first = await serve(net, { ...SETTINGS, ...place, ...receiver.config });
  await first.completeUpTo(chain.sealedHeight);
  sealFailing(net, shop('news'));
  await first.completeUpTo(chain.sealedHeight);
  const admin = adminClient(first.adminAddress);
  for (const request of [
    ['PUT', 'keep_rules/mine', RULE],
    ['PUT', `pins/${pinned.height}`],
    ['DELETE', `blocks/${deleted.id}`],
  ])
    expect((await admin.send(...request)).status).toBeLessThan(300);

  await node.stop();
  const unknown = sealFailing(net, 'never known');
  await caughtUp(first);
  access.mode = 'local';
  const [listed, repaired] = [sealFailing(net, 'never told'), sealFailing(net, 'repaired')];
  const lost = new Set([unknown.height]);
  access.fault = node.fault = lostAt((height) => lost.has(height));
  await caughtUp(first);
  const { cursor } = (await readStream(first, { start_from: listed.height, ignore_live: true })).findLast(
    (frame) => frame.cursor,
  );
  lost.add(listed.height);
  await node.start();
  await first.until(({ placeholder_blocks }) => placeholder_blocks === lost.size, 'the repair');
  expect((await first.block(repaired.height)).body.state).toBe('complete');
  await first.close();

  sealFailing(net, 'missing');
  chain.startSpork();
  sealFailing(net, 'in the next spork');
  chain.sealMany(3);
  const retainBlocks = chain.sealedHeight - lastOld.height;
  const second = await serve(net, { ...SETTINGS, ...place, retainBlocks, confirmRemoval: true });
  await second.until(
    (status) => status.missing_blocks === 1 && status.highest_height === String(chain.sealedHeight),
    'the next spork',
  );
  await waitFor(async () => (await second.block(lastOld.height)).status === 416, 'retention');
  await second.close();

  // What LevelDB's write log alone holds.
  sealFailing(net, 'the last');
  const third = await serve(net, { ...SETTINGS, ...place });
  await third.until((status) => status.highest_height === String(chain.sealedHeight), 'the last block');
  await third.close();
  return { blocks: chain.blocks(), cursor };
}
