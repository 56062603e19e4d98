import { accessSync, constants, existsSync, mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { syncIfPossible } from '../../../base/durable-files.js';
import { invalidArgument, messageOf } from '../../../base/errors.js';
import { HeightCollector, union, type Ranges } from '../../../base/ranges.js';
import type { BlockRecord } from '../../../model/records.js';
import type { StoreBackend } from '../../store.js';
import { isNoSpace, unfinishedRepair, writeFailed } from '../errors.js';
import { inspectFolder, UNFINISHED_FILE } from '../folder.js';
import type { SalvagedRange } from './salvage.js';

const PER_COMMIT = { blocks: 4096, characters: 4 * 2 ** 20 };

/** Creates `into`, checks that it is empty and outside `source`, and returns its real path. */
export function prepareTarget(source: string, into: string): string {
  const refusal = (reason: string): Error =>
    invalidArgument(`--into ${into} ${reason}; give it a new or empty folder outside --datadir`);
  const target = realPathOf(into);
  if ((target + sep).startsWith(source + sep)) throw refusal('would change the damaged store');
  if (existsSync(join(target, UNFINISHED_FILE))) throw unfinishedRepair(target);
  if (inspectFolder(target).kind !== 'nothing') throw refusal('is not an empty folder');
  try {
    mkdirSync(target, { recursive: true });
    accessSync(target, constants.W_OK);
  } catch (error) {
    throw isNoSpace(error) ? writeFailed(target, error) : refusal(`is not writable (${messageOf(error)})`);
  }
  return target;
}

/** Resolves links, also in a path whose end does not exist yet. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(path)), basename(path));
}

/** Marks the folder as unfinished while `fill` runs, so that a half-filled store can never be opened. */
export async function whileUnfinished<Result>(folder: string, fill: () => Promise<Result>): Promise<Result> {
  const mark = join(folder, UNFINISHED_FILE);
  writeFileSync(mark, '');
  const result = await fill().catch((error: unknown) => {
    if (inspectFolder(folder).kind === 'nothing') rmSync(mark, { force: true });
    throw error;
  });
  rmSync(mark);
  await syncIfPossible(folder);
  return result;
}

/** Stores the blocks through ordinary commits, which build every index. It returns their heights. */
export async function storeSalvaged(
  store: StoreBackend,
  ranges: Iterable<SalvagedRange>,
  onProgress?: (blocksSaved: number) => void,
): Promise<Ranges> {
  const heights = new HeightCollector();
  const blocks: BlockRecord[] = [];
  const pruned: Ranges[] = [];
  let characters = 0;
  let saved = 0;
  async function commit(): Promise<void> {
    const puts = blocks.splice(0).map((block) => ({ block, mode: 'overwrite' as const }));
    await store.commit({ type: 'put', puts });
    await store.commit({ type: 'mark', markPruned: union(pruned.splice(0).flat()) });
    characters = 0;
    saved += puts.length;
    onProgress?.(saved);
  }
  for (const range of ranges) {
    pruned.push(range.pruned);
    for (const block of range.blocks) {
      blocks.push(block);
      heights.add(block.height);
      for (const { errorMessage } of block.errors) characters += errorMessage.length;
    }
    if (blocks.length >= PER_COMMIT.blocks || characters >= PER_COMMIT.characters) await commit();
  }
  await commit();
  return heights.ranges;
}
