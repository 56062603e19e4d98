// Creating and opening a store take a few syncs, and a seeded moment seldom falls between two. So each is tried.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { commitBlocks, using } from '../../bench/support/stores.js';
import { levelPlace } from '../support/places.js';
import { pathOf } from '../support/server.js';
import { blockAt } from './block-at.js';

export async function cutOpenings(disk, scratch, count) {
  const place = levelPlace(join(disk.path, 'openings'), scratch);
  for (const isNew of [true, false])
    for (const keepsNames of [true, false])
      for (let sync = 1, hasEnded = false; !hasEnded; sync++) {
        await place.remove();
        if (!isNew) await using(place, (store) => commitBlocks(store, [blockAt(1)]));
        await disk.sync();
        hasEnded = await storeUntilSync(place.datadir, sync);
        assert(sync > 1 || !hasEnded, 'no sync was seen');
        await disk.cutPower({ keepsNames });
        const promised = [...(isNew ? [] : [1]), ...(hasEnded ? [2] : [])];
        await using(place, async (store) => {
          for (const height of promised) assert.deepEqual(await store.block(height), blockAt(height));
        }).catch((cause) => {
          const when = `${isNew ? 'creating' : 'opening'} a store, before sync ${sync}`;
          throw new Error(`after a power cut while ${when}: ${cause.message}`, { cause });
        });
        count('at each sync of creating or opening a store');
      }
}

/** Stores block 2 in a process that is killed as it begins that sync. Resolves with whether it got through. */
async function storeUntilSync(datadir, number) {
  const strace = [
    '-f',
    '-o',
    '/dev/null',
    '-e',
    'fdatasync',
    '-e',
    `inject=fdatasync:signal=KILL:when=${number}`,
  ];
  const child = spawn(
    'strace',
    [...strace, process.execPath, pathOf('soak/power/open-store.js'), datadir, 2],
    {
      // strace counts for each thread.
      env: { ...process.env, UV_THREADPOOL_SIZE: '1' },
      stdio: ['ignore', 'pipe', 'inherit'],
    },
  );
  const [said, [status, signal]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  assert(status === 0 || signal === 'SIGKILL', `strace ended with ${status ?? signal}`);
  return said === 'stored';
}
