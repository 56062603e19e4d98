import { randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdir, readdir, realpath, rename, rm, stat, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { syncFolderAndParents, syncIfPossible, syncPath } from '../../base/durable-files.js';
import { ignoreError, invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { field } from '../../base/json.js';
import { isArchivePath } from '../format/names.js';
import type { ArchiveStorage } from './storage.js';

const UNFINISHED = /^\.unfinished-[0-9a-f]{16}$/;
/** No export takes this long over one file, so an older one was left by a killed export. */
const ABANDONED_MS = 3_600_000;

export class FolderStorage implements ArchiveStorage {
  readonly name: string;
  readonly isLocal = true;
  private preparing: Promise<void> | undefined;

  constructor(path: string) {
    this.name = resolve(path);
  }

  async list({ isDeep }: { isDeep: boolean }): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    const visited = new Set<string>();
    const visit = async (folder: string): Promise<void> => {
      // Links can form a circle.
      const real = await realpath(join(this.name, folder)).catch(ifAbsent(undefined));
      if (real === undefined || visited.has(real)) return;
      visited.add(real);
      const items = await readdir(join(this.name, folder), { withFileTypes: true }).catch(ifAbsent([]));
      for (const item of items) {
        const path = folder + item.name;
        if (item.isDirectory() || (item.isSymbolicLink() && (await isFolder(join(this.name, path))))) {
          if (isDeep && !item.name.startsWith('.') && item.name !== 'lost+found') await visit(`${path}/`);
        } else if (isArchivePath(path)) {
          const found = await stat(join(this.name, path)).catch(ifAbsent(undefined));
          // Reading a pipe or a device may never end.
          if (found?.isFile()) sizes.set(path, found.size);
        }
      }
    };
    await visit('').catch((cause: unknown) => {
      if (field(cause, 'code') !== 'ENOTDIR') throw this.unreadable(cause);
      throw invalidArgument(`${this.name} is a file, or lies within one; give the folder of the archive`);
    });
    return sizes;
  }

  async read(path: string, maxBytes: number): Promise<Buffer | undefined> {
    try {
      const stream = createReadStream(join(this.name, path), { end: maxBytes, highWaterMark: 2 ** 20 });
      return Buffer.concat((await stream.toArray()) as Buffer[]);
    } catch (cause) {
      if (field(cause, 'code') === 'ENOENT') return undefined;
      throw this.unreadable(cause);
    }
  }

  async write(path: string, bytes: Buffer): Promise<void> {
    const unfinished = join(this.name, `.unfinished-${randomBytes(8).toString('hex')}`);
    try {
      await (this.preparing ??= this.prepare());
      await writeFile(unfinished, bytes, { flag: 'wx', flush: true });
      await rename(unfinished, join(this.name, path));
      await syncPath(this.name);
    } catch (cause) {
      // The first failure is the one to report.
      await rm(unfinished, { force: true }).catch(ignoreError);
      throw this.unwritable(path, cause);
    }
  }

  async sync(): Promise<void> {
    const paths = [...(await this.list({ isDeep: false })).keys()];
    try {
      for (const path of paths) await syncIfPossible(join(this.name, path));
      if (paths.length > 0) await syncFolderAndParents(this.name);
    } catch (cause) {
      throw this.unwritable('the archive', cause);
    }
  }

  close(): void {}

  /** Makes the folder, and deletes the temporary files that killed exports have left in it. */
  private async prepare(): Promise<void> {
    await mkdir(this.name, { recursive: true });
    for (const name of (await readdir(this.name)).filter((candidate) => UNFINISHED.test(candidate))) {
      const found = await stat(join(this.name, name)).catch(ifAbsent(undefined));
      if (found && found.mtimeMs < Date.now() - ABANDONED_MS)
        await rm(join(this.name, name), { force: true });
    }
  }

  private unwritable(what: string, cause: unknown): TxErrorsError {
    const problem = `cannot write ${what} in ${this.name} (${messageOf(cause)})`;
    return new TxErrorsError('write_failed', `${problem}; check its space and rights, and export again`, {
      cause,
    });
  }

  private unreadable(cause: unknown): TxErrorsError {
    const problem = `cannot read the archive in ${this.name} (${messageOf(cause)})`;
    return new TxErrorsError('unavailable', `${problem}; check the disk and your rights`, { cause });
  }
}

async function isFolder(path: string): Promise<boolean> {
  return (await stat(path).catch(ignoreError))?.isDirectory() === true;
}

function ifAbsent<Fallback>(fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (field(error, 'code') === 'ENOENT') return fallback;
    throw error;
  };
}
