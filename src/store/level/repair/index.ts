import { realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TxErrorsError } from '../../../base/errors.js';
import { hull, intersect, subtract, union, type HeightRange, type Ranges } from '../../../base/ranges.js';
import type { Chain } from '../../../model/chains.js';
import { removedHeights, triedHeights, type Coverage } from '../../coverage.js';
import { Batch, writeDurably } from '../batch.js';
import { connect } from '../connect.js';
import { Connection } from '../connection.js';
import { noStore, openError } from '../errors.js';
import { inspectFolder } from '../folder.js';
import { checkFormat, versionIn } from '../format.js';
import { FORMAT_KEY, PREFIX, TOTALS_KEY } from '../keys.js';
import { levelStore } from '../level-store.js';
import { listsForVersion2 } from '../migrate.js';
import { lockInProcess } from '../process-lock.js';
import { readReceipts } from '../receipts.js';
import { decodeTotals, stageRanges } from '../state.js';
import { collectCoverageEvidence } from './coverage-evidence.js';
import { FolderScan, HOLE_OVER_ALL } from './folder-scan.js';
import { lockFolder } from './lock.js';
import { recoverMetadata } from './metadata.js';
import { prepareTarget, storeSalvaged, whileUnfinished } from './new-store.js';
import { RecoveredKeys } from './recovered-keys.js';
import { failuresListedIn, Salvage } from './salvage.js';

export interface RepairOptions {
  /** The damaged store. It is only read. */
  readonly datadir: string;
  /** A new or empty folder. */
  readonly into: string;
  /** Saves the blocks that the report calls `doubted`, which are otherwise lost. */
  readonly keepsDoubted?: boolean;
  readonly onProgress?: (blocksSaved: number) => void;
}

export interface RepairReport {
  /** What is wrong with the files, in sentences for the operator. */
  readonly findings: readonly string[];
  /** The coverage of the new store. */
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  /** The names of the rules, pins and other metadata entries that were saved. */
  readonly metadataNames: readonly string[];
  /** Heights that the store is known to have had, and that are missing now. */
  readonly lost: Ranges;
  /** Blocks that are whole, but may be what a rewrite replaced. */
  readonly doubted: Ranges;
  /** The store may have been meant to hold more than its intended range now says. */
  readonly mayLackHeights: boolean;
  /** A rewrite or a removal may be undone, with nothing left to tell of it. */
  readonly mayLackChanges: boolean;
  /** A rule or a pin may be lost, or a deleted one may be back. */
  readonly mayLackMetadata: boolean;
}

/**
 * Copies all that can be proved whole from a damaged store into a new one. It reads the files itself, because LevelDB's
 * own repair changes them and can bring old values back. Fails with `invalid_argument`, `store_locked`,
 * `store_unreadable` (newer, or not ours) or `write_failed`.
 */
export async function repairLevelStore(options: RepairOptions): Promise<RepairReport> {
  const { datadir, into } = options;
  const source = resolve(datadir);
  const contents = inspectFolder(source);
  if (contents.kind === 'nothing') throw noStore(source);
  if (contents.kind === 'other') throw noStore(`${source} (${contents.reason})`);
  const target = prepareTarget(realpathSync(source), resolve(into));
  return whileUnfinished(target, async () => {
    const unlock = await lockFolder(source, join(target, '.lock-of-source'));
    return salvageInto(target, source, options).finally(unlock);
  }).catch((error: unknown) => {
    throw openError(target, error);
  });
}

async function salvageInto(
  target: string,
  source: string,
  { keepsDoubted = false, onProgress }: RepairOptions,
): Promise<RepairReport> {
  const scan = new FolderScan(source);
  const keys = recoverKeys(scan, source);
  const evidence = collectCoverageEvidence(keys, readReceipts(source));
  const salvage = new Salvage(keys, evidence, keepsDoubted);
  const [totals] = keys.wholeUnder(PREFIX.totals);
  const intended = totals && decodeTotals(totals.bytes).intended;
  const isIntendedInDoubt = !totals || keys.isInDoubt(TOTALS_KEY, totals);
  const [chainRecord] = keys.wholeUnder(PREFIX.chain);
  // The checksum shows that this program wrote it.
  const chain = chainRecord && (JSON.parse(String(chainRecord.bytes)) as Chain);
  const entries = recoverMetadata(keys, evidence);

  const view = await connect(target, { create: true });
  const store = levelStore(new Connection(target, view, lockInProcess(target)));
  let coverage: Coverage;
  try {
    const withBlocks = await storeSalvaged(store, salvage.ranges(), onProgress);
    const saved = triedHeights(await store.coverage());
    const intend = isIntendedInDoubt ? widened(intended, saved, subtract(salvage.tried(), saved)) : intended;
    await store.commit({ type: 'mark', intend });
    await store.commit({ type: 'metadata', chain, entries });
    coverage = await store.coverage();

    // No command restores these lists or the waiting alerts, so they are written directly.
    const batch = new Batch(() => undefined);
    const { removedHere } = evidence.lists;
    const isVersion2 = versionIn(formatIn(keys)) === '2';
    const { skipped, predatesChecks } = isVersion2
      ? listsForVersion2({ ...coverage, removedHere })
      : evidence.lists;
    const withoutBlocks = subtract(removedHeights(coverage), withBlocks);
    stageRanges(batch, 'removedHere', { written: removedHere, deleted: [] });
    stageRanges(batch, 'skipped', { written: intersect(skipped, withoutBlocks), deleted: [] });
    stageRanges(batch, 'predatesChecks', { written: predatesChecks, deleted: [] });
    for (const { key, bytes } of keys.wholeUnder(PREFIX.alert)) batch.putRecord(key, bytes);
    await writeDurably(view.db, batch.operations);
  } finally {
    await store.close();
  }

  const doubted = salvage.doubted.ranges;
  const hasLostCommits = evidence.lostReceipts.length > 0;
  if (hasLostCommits) scan.findings.push('commits that left a receipt are lost');
  const mayLackCommits = hasLostCommits || scan.isTorn || scan.mayLackFiles;
  return {
    findings: scan.findings,
    coverage,
    chain,
    metadataNames: entries.map(({ name }) => name),
    lost: subtract(salvage.tried(), triedHeights(coverage)),
    doubted,
    mayLackHeights: scan.mayLackFiles || isIntendedInDoubt,
    mayLackChanges:
      mayLackCommits ||
      (keepsDoubted && doubted.length > 0) ||
      keys.mayLackUnder(PREFIX.change) ||
      keys.mayLackUnder(PREFIX.revision) ||
      (evidence.isLogShortened && keys.holes.length > 0),
    mayLackMetadata: mayLackCommits || keys.mayLackUnder(PREFIX.metadata),
  };
}

/**
 * Widens an intended range that may be an older and narrower one, so that no lost height lies outside it. It does
 * not reach down to a saved block that lies apart: a lookup may have stored that, and all between would become a gap.
 */
function widened(intended: HeightRange | undefined, saved: Ranges, lost: Ranges): HeightRange | undefined {
  const known = union(saved, lost);
  if (!intended) return hull(known);
  return hull([intended, ...known.filter(({ to }) => to >= intended.from - 1), ...lost]);
}

function formatIn(keys: RecoveredKeys): Buffer | undefined {
  return keys.finder(PREFIX.format)(FORMAT_KEY)?.value;
}

/** Refuses a folder that holds no store of a known format. It may add to the scan's findings. */
function recoverKeys({ sources, holes, findings, mayLackFiles }: FolderScan, folder: string): RecoveredKeys {
  const keys = new RecoveredKeys(sources, holes);
  const format = formatIn(keys);
  const [totals] = keys.wholeUnder(PREFIX.totals);
  if (versionIn(format) !== undefined) checkFormat(format, folder);
  else if (!totals && keys.wholeUnder(PREFIX.run).next().done)
    throw new TxErrorsError(
      'store_unreadable',
      `no record of a flow-tx-errors store is left in ${folder}; restore a backup, or give --datadir a new folder and fill it again`,
    );
  if (holes.length > 0 && !mayLackFiles) return keys;
  // If the totals disagree, something was lost that no file shows, or a merge has hidden the damage. It may lie anywhere.
  if (totals && decodeTotals(totals.bytes).failures === failuresListedIn(keys)) return keys;
  findings.push('the blocks do not add up to the totals');
  return new RecoveredKeys(sources, [HOLE_OVER_ALL]);
}
