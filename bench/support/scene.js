// What several parts need. Each piece is made when it is first asked for.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand, startPeer } from './programs.js';
import { checkHolds, fill, levelBackend } from './stores.js';
import { lastHeightOf } from './workload.js';

export const DISTANCE_MS = 20;

export class Scene {
  #made = new Map();

  constructor({ folder, size, workload, report }) {
    Object.assign(this, { folder, size, workload, report });
  }

  once(name, make) {
    if (!this.#made.has(name)) this.#made.set(name, make());
    return this.#made.get(name);
  }

  /** Options for the Go peer that name the first `count` blocks. */
  blocks(count) {
    const path = join(this.folder, 'blocks.jsonl');
    if (!existsSync(path)) this.workload.save(path, this.size.stored + this.size.unstored);
    return { blocks: path, upTo: lastHeightOf(count) };
  }

  /** The archive of the stored blocks. */
  async archive() {
    const path = join(this.folder, 'archive');
    if (existsSync(path)) return path;
    const original = levelBackend(this.folder).place('original');
    await fill(original, this.workload, this.size.stored);
    await runCommand('export', ...original.flags, '--to', path);
    await original.remove();
    return path;
  }

  /** Imports the archive into a new store, and leaves that as the import did. */
  async imported(backend, name) {
    const [place, archive] = [backend.place(name), await this.archive()];
    await place.remove();
    const seconds = await runCommand('import', ...place.flags, '--from', archive);
    const failures = await checkHolds(place, this.workload, this.size.stored);
    await place.settle();
    return { place, seconds, failures };
  }

  /** One such store for all who only read it. */
  stored(backend) {
    return this.once(`stored in ${backend.name}`, () => this.imported(backend, 'stored'));
  }

  /** Asks about the stored blocks. */
  startLoad() {
    return startPeer('load', this.blocks(this.size.stored));
  }

  /** The stored blocks as flow-go keeps them, behind grpc-go. */
  async startFlowGo() {
    const place = levelBackend(this.folder).place('pebble');
    await place.remove();
    const child = startPeer('flowgo-serve', { ...this.blocks(this.size.stored), folder: place.flags[1] });
    return { child, ...(await child.read()) };
  }
}
