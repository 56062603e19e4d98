import { syncFolderAndParents } from '../../base/durable-files.js';
import { HeightCollector, subtract, type Ranges } from '../../base/ranges.js';
import { unlessDamaged } from '../corruption.js';
import type { Coverage } from '../coverage.js';
import { Batch, writeDurably, type Database } from './batch.js';
import { stripChecksum } from './codec/bytes.js';
import { decodeRun } from './codec/run.js';
import { writeFailed } from './errors.js';
import { FORMAT_VERSION } from './format.js';
import { FORMAT_KEY, keysUnder, numberIn, PREFIX } from './keys.js';
import { loadState, stageRanges, stageTotals } from './state.js';

/** Makes an empty database a store. */
export function initialize(db: Database, folder: string): Promise<void> {
  const batch = new Batch();
  stageTotals(batch, { blocks: 0, failures: 0, nextTemplate: 0, nextExecutor: 0 });
  return writeWithFormat(db, folder, batch);
}

/**
 * Brings a store to the present format, in one batch. Version 3 added three lists of heights. Version 4 reads the
 * blocks of earlier versions as they are, so no block is rewritten.
 */
export async function migrate(db: Database, folder: string, version: number): Promise<void> {
  const batch = new Batch();
  if (version === 2) {
    const { predatesChecks, skipped } = listsForVersion2((await loadState(db)).coverage);
    stageRanges(batch, 'checked', { written: await checkedHeights(db), deleted: [] });
    stageRanges(batch, 'predatesChecks', { written: predatesChecks, deleted: [] });
    stageRanges(batch, 'skipped', { written: skipped, deleted: [] });
  }
  await writeWithFormat(db, folder, batch);
}

async function writeWithFormat(db: Database, folder: string, batch: Batch): Promise<void> {
  batch.put(FORMAT_KEY, Buffer.from(`flow-tx-errors ${FORMAT_VERSION}`));
  try {
    await syncFolderAndParents(folder);
    await writeDurably(db, batch.operations);
  } catch (error) {
    throw writeFailed(folder, error);
  }
}

/** Version 2 did not tell skipped heights from pruned ones. They are those that it did not remove itself. */
export function listsForVersion2({
  complete,
  pruned = [],
  removedHere = [],
}: Coverage): Record<'predatesChecks' | 'skipped', Ranges> {
  return { predatesChecks: complete, skipped: subtract(pruned, removedHere) };
}

/** A damaged run must not keep the rest from opening, so its blocks count as unchecked. */
async function checkedHeights(db: Database): Promise<Ranges> {
  const checked = new HeightCollector();
  for await (const [key, raw] of db.iterator(keysUnder(PREFIX.run))) {
    const slots = unlessDamaged(() => decodeRun(stripChecksum(key, raw), numberIn(key))) ?? [];
    for (const { header } of slots) if (header.crossChecked) checked.add(header.height);
  }
  return checked.ranges;
}
