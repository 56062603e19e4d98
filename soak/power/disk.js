import { execFile, execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';

const run = async (program, ...args) => (await promisify(execFile)(program, args)).stdout.trim();

const SIZE = '512M';
/** The journal is committed only on request, and no rename flushes a file that its program has not. */
const MOUNT_OPTIONS = 'loop,commit=600,noauto_da_alloc';
const FORMAT_OPTIONS = ['-q', '-b', '4096', '-E', 'lazy_itable_init=0,lazy_journal_init=0'];
const mounted = new Set();

/** Undefined where this user can mount an image of its own in a private namespace. */
export function whyNoPowerCuts() {
  const folder = mkdtempSync(join(tmpdir(), 'flow-tx-errors-soak-'));
  const script =
    'strace -V && truncate -s 16M image && mkfs.ext4 -q image && unshare --mount mount -o loop image .';
  const { status, stderr } = spawnSync('sh', ['-c', script], { cwd: folder, encoding: 'utf8' });
  rmSync(folder, { recursive: true });
  return status === 0 ? undefined : `it needs root, strace, mkfs.ext4 and a loop device (${stderr.trim()})`;
}

export function unmountDisks() {
  for (const path of mounted) execFileSync('umount', ['--lazy', path]);
  mounted.clear();
}

/** A real ext4 on a loop device. Its image holds what the kernel has written, and nothing that is only cached. */
export class Disk {
  constructor(folder) {
    this.image = join(folder, 'image');
    this.path = join(folder, 'disk');
  }

  static async make(folder) {
    const disk = new Disk(folder);
    mkdirSync(disk.path);
    await run('truncate', '-s', SIZE, disk.image);
    await run('mkfs.ext4', ...FORMAT_OPTIONS, disk.image);
    await disk.#mount();
    // PostgreSQL runs as another user.
    for (const path of [folder, disk.path]) chmodSync(path, 0o755);
    await disk.sync();
    return disk;
  }

  sync() {
    return run('sync', '--file-system', this.path);
  }

  /**
   * Goes on with the image as it is now. Its users must have ended. `keepsNames` first commits the journal, as
   * another program's fsync would: new names then survive, without the data that nobody has synced.
   */
  async cutPower({ keepsNames }) {
    if (keepsNames) {
      rmSync(join(this.path, '.other'), { force: true });
      writeFileSync(join(this.path, '.other'), 'x');
      await run('sync', join(this.path, '.other'));
    }
    const device = basename(await run('findmnt', '-n', '-o', 'SOURCE', this.path));
    const writes = () => {
      const fields = readFileSync(`/sys/block/${device}/stat`, 'utf8').trim().split(/\s+/);
      return { done: fields[4], underWay: Number(fields[8]) };
    };
    // A copy is of one moment only if the kernel has written nothing meanwhile.
    for (let isStill = false; !isStill;) {
      const before = writes();
      await run('cp', '--sparse=always', this.image, `${this.image}.cut`);
      const after = writes();
      isStill = before.done === after.done && before.underWay + after.underWay === 0;
    }
    await this.unmount();
    await rename(`${this.image}.cut`, this.image);
    await this.#mount();
  }

  async unmount() {
    if (mounted.has(this.path)) await run('umount', this.path);
    mounted.delete(this.path);
  }

  async #mount() {
    await run('mount', '-o', MOUNT_OPTIONS, this.image, this.path);
    mounted.add(this.path);
  }
}
