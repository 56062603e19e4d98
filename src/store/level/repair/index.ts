import { realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { TxErrorsError } from '../../../base/errors.js';
import { subtract, type Ranges } from '../../../base/ranges.js';
import type { Chain } from '../../../model/chains.js';
import { triedHeights, type Coverage } from '../../coverage.js';
import { noStore, openError } from '../errors.js';
import { inspectFolder } from '../folder.js';
import { checkFormat, versionIn } from '../format.js';
import { FORMAT_KEY, PREFIX } from '../keys.js';
import { listsForVersion2 } from '../migrate.js';
import { readReceipts } from '../receipts.js';
import { decodeTotals } from '../state.js';
import { collectCoverageEvidence } from './coverage-evidence.js';
import { intendedAfter, intentIn } from './intent.js';
import { lockFolder } from './lock.js';
import { fillNewStore, prepareTarget, whileUnfinished } from './new-store.js';
import { notesIn } from './notes.js';
import { RecoveredKeys } from './recovered-keys.js';
import { failuresListedIn, Salvage } from './salvage.js';
import { HOLE_OVER_ALL, surveyFolder, type Survey } from './sources.js';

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
  /** What is wrong with the files, for people. */
  readonly findings: readonly string[];
  /** Of the new store. */
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  /** The names of the rules, pins and other notes that were saved. */
  readonly notes: readonly string[];
  /** Heights that the store is known to have had, and that are missing now. */
  readonly lost: Ranges;
  /** Blocks that are whole, but may be what a rewrite replaced. */
  readonly doubted: Ranges;
  /** The store may have been meant to hold more than its intended range now says. */
  readonly mayLackHeights: boolean;
  /** A rewrite or a removal may be undone, with nothing left to tell of it. */
  readonly mayLackChanges: boolean;
  /** A rule or a pin may be gone, or be back. */
  readonly mayLackNotes: boolean;
}

/**
 * Makes a new store of all that can be proved whole in a damaged one. It reads LevelDB's files itself: LevelDB's own
 * repair changes them, and passes old values off as the latest. Fails with `invalid_argument`, `store_locked`,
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
  const survey = surveyFolder(source);
  const remains = remainsOf(survey, source);
  const testimony = collectCoverageEvidence(remains, readReceipts(source));
  const salvage = new Salvage(remains, testimony, keepsDoubted);
  const intent = intentIn(remains);
  const [chainRecord] = remains.wholeUnder(PREFIX.chain);
  // The checksum shows that this program wrote it.
  const chain = chainRecord && (JSON.parse(String(chainRecord.bytes)) as Chain);
  const notes = notesIn(remains, testimony);

  const coverage = await fillNewStore(
    target,
    {
      portions: salvage.portions(),
      rest: (held) => ({
        chain,
        entries: notes,
        intend: intendedAfter(intent, held, subtract(salvage.tried(), held)),
      }),
      lists: (saved) => ({
        ...testimony.lists,
        ...(Number(versionIn(formatIn(remains))) <= 2 &&
          listsForVersion2({ ...saved, removedHere: testimony.lists.removedHere })),
      }),
      alerts: remains.wholeUnder(PREFIX.alert),
    },
    onProgress,
  );
  const doubted = salvage.doubted();
  const hasLostCommits = testimony.lostReceipts.length > 0;
  if (hasLostCommits) survey.findings.push('commits that left a receipt are lost');
  const mayLackCommits = hasLostCommits || survey.isTorn || survey.mayLackFiles;
  return {
    findings: survey.findings,
    coverage,
    chain,
    notes: notes.map(({ name }) => name),
    lost: subtract(salvage.tried(), triedHeights(coverage)),
    doubted,
    mayLackHeights: survey.mayLackFiles || intent.isInDoubt,
    mayLackChanges:
      mayLackCommits ||
      (keepsDoubted && doubted.length > 0) ||
      remains.mayLackUnder(PREFIX.change) ||
      remains.mayLackUnder(PREFIX.revision) ||
      (testimony.isLogShortened && remains.holes.length > 0),
    mayLackNotes: mayLackCommits || remains.mayLackUnder(PREFIX.note),
  };
}

function formatIn(remains: RecoveredKeys): Buffer | undefined {
  return remains.finder(PREFIX.format)(FORMAT_KEY)?.value;
}

/** Refuses what is no store of a known format. Adds to the survey's findings. */
function remainsOf({ sources, holes, findings, mayLackFiles }: Survey, folder: string): RecoveredKeys {
  const remains = new RecoveredKeys(sources, holes);
  const format = formatIn(remains);
  const [totals] = remains.wholeUnder(PREFIX.totals);
  if (versionIn(format) !== undefined) checkFormat(format, folder);
  else if (!totals && remains.wholeUnder(PREFIX.run).next().done)
    throw new TxErrorsError(
      'store_unreadable',
      `no record of a flow-tx-errors store is left in ${folder}; restore a backup, or give --datadir a new folder and fill it again`,
    );
  if (holes.length > 0 && !mayLackFiles) return remains;
  // A loss that no file shows, or that a merge of tables has given fresh checksums, may lie anywhere.
  if (totals && decodeTotals(totals.bytes).failures === failuresListedIn(remains)) return remains;
  findings.push('the blocks do not add up to the totals');
  return new RecoveredKeys(sources, [HOLE_OVER_ALL]);
}
