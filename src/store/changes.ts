import { isDeepStrictEqual } from 'node:util';
import { clip, type HeightRange } from '../base/ranges.js';
import { BLOCK_DETAILS } from '../model/details-record.js';
import type { Position } from '../model/ids.js';
import { entriesByIndex, isSameEntry, knownFailures, type BlockRecord } from '../model/records.js';
import {
  heightStateAt,
  heightStateOf,
  headOf,
  isAbsence,
  isAmongRemoved,
  triedHeights,
  type Coverage,
} from './coverage.js';
import type { ChangedSpan, LoggedChange, RemovedBlock, Revision } from './stream-snapshot.js';

/** Bounds the change log. A logged change weighs 1, plus 1 for each block that it amends. */
export const MAX_LOG_WEIGHT = 1_000_000;

/** The net effect of a commit on one height. */
export interface Change {
  readonly height: number;
  readonly before: BlockRecord | undefined;
  readonly after: BlockRecord | undefined;
}

/** What a commit adds to the `Revision` of a block that stays. */
export interface Amendment {
  readonly height: number;
  readonly changesState: boolean;
  readonly addsAccounts: boolean;
  /** The indexes of the entries that are new or different. */
  readonly indexes: readonly number[];
}

export interface ChangeLogEntry extends Omit<LoggedChange, 'tag'> {
  readonly amendments: readonly Amendment[];
  readonly removed: readonly RemovedBlock[];
}

/** Builds the log entry that tells streams what a commit did behind them. `coverage` is from before it. */
export function logEntryOf(
  changes: readonly Change[],
  coverage: Coverage,
  rewindTo?: number,
): ChangeLogEntry {
  const head = headOf(coverage) ?? -1;
  // Streams go back to the new head, and not just to `rewindTo`, because nothing above a head is logged.
  const keptUpTo =
    rewindTo === undefined
      ? head
      : (clip(triedHeights(coverage), { from: 0, to: rewindTo }).at(-1)?.to ?? -1);
  const spans: ChangedSpan[] = [];
  const retracted: Position[] = [];
  const amendments: Amendment[] = [];
  const removed: RemovedBlock[] = [];
  const passable = changes.filter(({ height }) => height <= head).sort((a, b) => a.height - b.height);
  for (const { height, before, after } of passable) {
    if (before && (!after || height > keptUpTo)) removed.push({ height, id: before.id });
    if (height > keptUpTo) continue;
    if (before && after) {
      if (isDeepStrictEqual(streamedPartOf(before), streamedPartOf(after))) continue;
      amendments.push(amendmentOf(before, after));
      const failed = new Set(knownFailures(after).map(({ index }) => index));
      for (const { index } of before.errors) if (!failed.has(index)) retracted.push({ height, index });
    }
    const absence = isAmongRemoved(coverage, height) ? 'pruned' : 'missing';
    const states = {
      before: before ? heightStateOf(before) : absence,
      after: after ? heightStateOf(after) : 'pruned',
    } as const;
    extend(spans, { from: height, to: height, ...states });
  }
  return { spans, retracted, amendments, removed, ...(keptUpTo < head && { rewoundTo: keptUpTo }) };
}

/** Builds the entry for a dropped partition, whose blocks were not read. */
export function logEntryOfDrop(heights: HeightRange, coverage: Coverage): ChangeLogEntry {
  const spans: ChangedSpan[] = [];
  for (let { from } = heights; from <= heights.to;) {
    const { state: before, to } = heightStateAt(coverage, from, true);
    if (!isAbsence(before)) spans.push({ from, to: Math.min(to, heights.to), before, after: 'pruned' });
    from = to + 1;
  }
  return { spans, retracted: [], amendments: [], removed: [] };
}

export function isOnlyGrowth({ spans, rewoundTo }: ChangeLogEntry): boolean {
  return spans.length === 0 && rewoundTo === undefined;
}

export function amended(
  old: Revision,
  { changesState, addsAccounts, indexes }: Amendment,
  number: number,
): Revision {
  return {
    state: changesState ? number : old.state,
    accounts: addsAccounts ? number : old.accounts,
    entries: new Map([...old.entries, ...indexes.map((index) => [index, number] as const)]),
  };
}

function streamedPartOf(block: BlockRecord): unknown[] {
  const { id, timestamp, state, accountsIndexed, errors } = block;
  return [id, timestamp.getTime(), state, accountsIndexed, errors, BLOCK_DETAILS.pick(block)];
}

function amendmentOf(before: BlockRecord, after: BlockRecord): Amendment {
  const hasSameHeader = before.id === after.id && before.timestamp.getTime() === after.timestamp.getTime();
  const held = entriesByIndex(hasSameHeader ? before : undefined);
  const changed = after.errors.filter((entry) => {
    const old = held.get(entry.index);
    return !old || !isSameEntry(old, entry);
  });
  return {
    height: after.height,
    changesState:
      before.id !== after.id || before.state !== after.state || before.errors.length !== after.errors.length,
    addsAccounts: !before.accountsIndexed && after.accountsIndexed === true,
    indexes: changed.map(({ index }) => index),
  };
}

function extend(spans: ChangedSpan[], next: ChangedSpan): void {
  const last = spans.at(-1);
  if (last?.to === next.from - 1 && last.before === next.before && last.after === next.after)
    spans[spans.length - 1] = { ...last, to: next.to };
  else spans.push(next);
}
