// An operator may delete the store as soon as `export` says that it is done, and the archive after `import`.
import assert from 'node:assert/strict';
import { cpSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { commitBlocks, using } from '../../bench/support/stores.js';
import { deriveId } from '../../dist/devnet/random.js';
import { levelPlace } from '../support/places.js';
import { startCommand } from '../support/server.js';
import { blockAt } from './block-at.js';

/** They lie in two chunks. */
const BLOCKS = Array.from({ length: 200 }, (_, at) => blockAt(9900 + at));
const CHAIN = { chainId: 'flow-localnet', sporks: [{ id: deriveId('spork'), rootHeight: 9900 }] };

/** With `isCopied`, the export finds all its files there already, but nobody has synced them. */
export async function cutAfterArchiving(disk, parent, { isCopied, keepsNames, nodeFlags }) {
  const scratch = mkdtempSync(join(parent, 'archive-'));
  const original = levelPlace(scratch);
  const restored = levelPlace(mkdtempSync(join(disk.path, 'restored-')));
  await disk.sync();
  await using(original, (store) => commitBlocks(store, BLOCKS, CHAIN));
  const exportTo = (path) => startCommand(['export', ...original.flags, '--to', path], nodeFlags).succeeded();
  const archive = join(mkdtempSync(join(disk.path, 'archive-')), 'new', 'folders');
  if (isCopied) {
    await exportTo(join(scratch, 'first'));
    cpSync(join(scratch, 'first'), archive, { recursive: true });
  }
  await exportTo(archive);
  await disk.cutPower({ keepsNames });
  const importing = startCommand(['import', ...restored.flags, '--from', archive]);
  const [status] = await importing.exited;
  assert.equal(status, 0, `a finished archive is lost: ${importing.log}`);
  await disk.cutPower({ keepsNames });
  await using(restored, async (store) => {
    for (const { height, errors } of BLOCKS) assert.deepEqual((await store.block(height))?.errors, errors);
  });
}
