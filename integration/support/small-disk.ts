import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe } from '@jest/globals';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';

const UNSHARE = ['--user', '--map-root-user', '--mount'];

/** Many containers forbid mounting, so this is skipped by name in CI too. Tests with `prlimit` run everywhere. */
export function describeWithSmallDisk(title, body) {
  const mount = ['mount', '-t', 'tmpfs', '-o', 'size=4k', 'none', tmpdir()];
  if (spawnSync('unshare', [...UNSHARE, ...mount]).status === 0) return describe(title, body);
  process.stderr.write(`skipped, because a private tmpfs cannot be mounted: ${title}\n`);
  describe.skip(`${title} (needs unshare, and the right to mount)`, body);
}

/**
 * A file system of its own, which only programs that are started behind `enter` see at `path`.
 * This process reaches it at `outside`.
 */
export async function smallDisk(megabytes) {
  const path = tempFolder();
  const script = `mount -t tmpfs -o size=${megabytes}m none "$0" && echo mounted && exec cat`;
  const holder = spawn('unshare', [...UNSHARE, 'sh', '-c', script, path], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onCleanup(() => holder.kill());
  const [said] = await Promise.race([once(holder.stdout, 'data'), once(holder, 'exit')]);
  // Without the mount, `fill` would fill the machine's own disk.
  if (String(said) !== 'mounted\n') throw new Error('the tmpfs was not mounted');
  const outside = join(`/proc/${holder.pid}/root`, path);
  return {
    path,
    outside,
    enter: ['nsenter', '--target', String(holder.pid), '--user', '--mount', '--preserve-credentials'],
    /** A file still has room in its last page, unless it is named. */
    fill(...names) {
      for (const name of ['filler', ...names]) {
        try {
          appendFileSync(join(outside, name), Buffer.alloc(megabytes * 2 ** 20, '\n'));
        } catch (error) {
          if (error.code !== 'ENOSPC') throw error;
        }
      }
    },
    free: () => rmSync(join(outside, 'filler')),
  };
}
