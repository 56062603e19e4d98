import { accessSync, constants, existsSync, mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, sep } from 'node:path';
import { syncIfPossible } from '../../../base/durable-files.js';
import { invalidArgument, messageOf } from '../../../base/errors.js';
import { HeightCollector, intersect, subtract, union, type Ranges } from '../../../base/ranges.js';
import type { MarkHeights, SetMetadata } from '../../commands.js';
import { removedHeights, triedHeights, type Coverage } from '../../coverage.js';
import { Batch, writeDurably } from '../batch.js';
import { lockInProcess } from '../process-lock.js';
import { connect } from '../connect.js';
import { isNoSpace, unfinishedRepair, writeFailed } from '../errors.js';
import { inspectFolder, UNFINISHED_FILE } from '../folder.js';
import { LevelStore } from '../level-store.js';
import { stageRanges } from '../state.js';
import type { CoverageEvidence } from './coverage-evidence.js';
import type { Portion } from './salvage.js';

const PER_COMMIT = { blocks: 4096, characters: 4 * 2 ** 20 };

export interface Contents {
  readonly portions: Iterable<Portion>;
  /** Is asked once the blocks are written, and given their heights. */
  readonly rest: (held: Ranges) => Pick<SetMetadata, 'chain' | 'entries'> & Pick<MarkHeights, 'intend'>;
  /** Is asked last, with the coverage that the blocks give. */
  readonly lists: (coverage: Coverage) => CoverageEvidence['lists'];
  readonly alerts: Iterable<{ readonly key: Buffer; readonly bytes: Buffer }>;
}

/** Makes sure of an empty folder outside `source`, and returns its real path. */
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

/** Also of a path that does not exist yet. */
function realPathOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(realPathOf(dirname(path)), basename(path));
}

/** The folder does not open as a store until `fill` has succeeded, or has failed without making one. */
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

/** Blocks go through ordinary commits, which build every index. */
export async function fillNewStore(
  folder: string,
  contents: Contents,
  onProgress?: (blocksSaved: number) => void,
): Promise<Coverage> {
  const view = await connect(folder, { create: true });
  const store = new LevelStore(folder, view, lockInProcess(folder));
  let coverage: Coverage;
  try {
    let saved = 0;
    const held = new HeightCollector();
    for (const { blocks, pruned } of gathered(contents.portions)) {
      await store.commit({ type: 'put', puts: blocks.map((block) => ({ block, mode: 'overwrite' })) });
      await store.commit({ type: 'mark', markPruned: pruned });
      for (const { height } of blocks) held.add(height);
      onProgress?.((saved += blocks.length));
    }
    const { intend, ...rest } = contents.rest(triedHeights(await store.coverage()));
    await store.commit({ type: 'mark', intend });
    await store.commit({ type: 'metadata', ...rest });
    coverage = await store.coverage();

    // No commit can say these.
    const batch = new Batch(() => undefined);
    const { removedHere, skipped, predatesChecks } = contents.lists(coverage);
    const withoutBlocks = subtract(removedHeights(coverage), held.ranges);
    stageRanges(batch, 'removedHere', { written: removedHere, deleted: [] });
    stageRanges(batch, 'skipped', { written: intersect(skipped, withoutBlocks), deleted: [] });
    stageRanges(batch, 'predatesChecks', { written: predatesChecks, deleted: [] });
    for (const { key, bytes } of contents.alerts) batch.putRecord(key, bytes);
    await writeDurably(view.db, batch.operations);
  } finally {
    await store.close();
  }
  return coverage;
}

function* gathered(portions: Iterable<Portion>): Generator<Portion> {
  const waiting: Portion[] = [];
  const size = { blocks: 0, characters: 0 };
  const take = (taken = waiting.splice(0)): Portion => ({
    blocks: taken.flatMap(({ blocks }) => blocks),
    pruned: union(taken.flatMap(({ pruned }) => pruned)),
  });
  for (const portion of portions) {
    waiting.push(portion);
    size.blocks += portion.blocks.length;
    for (const { errors } of portion.blocks)
      for (const entry of errors) size.characters += entry.errorMessage.length;
    if (size.blocks < PER_COMMIT.blocks && size.characters < PER_COMMIT.characters) continue;
    yield take();
    size.blocks = size.characters = 0;
  }
  yield take();
}
