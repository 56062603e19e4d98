import { randomBytes } from 'node:crypto';
import { heightsIn, type HeightRange } from '../../base/ranges.js';
import { amended, MAX_LOG_WEIGHT, type ChangeLogEntry } from '../changes.js';
import { CorruptionError } from '../corruption.js';
import { isAbsence } from '../coverage.js';
import { NEVER_REVISED, type Revision } from '../stream-snapshot.js';
import { Batch, readRecord, writeDurably, type Database, type ReadKey } from './batch.js';
import {
  decodeChange,
  decodeRevision,
  encodeChange,
  encodeRemoved,
  encodeRevision,
  TAG_BYTES,
  type ChangeRecord,
} from './codec/change.js';
import { keysUnder, numberIn, numberKey, PREFIX } from './keys.js';

const BYTES_PER_WEIGHT = 50;

export interface LogState {
  readonly numbers: HeightRange;
  readonly maxWeight: number;
  /** Whether a change has been logged since the store was opened. */
  readonly hasOwnChange: boolean;
}

/** Reads the bounds of the change log, and starts the log if there is none. */
export async function openLog(db: Database, maxBytes: number): Promise<LogState> {
  const maxWeight = Math.min(MAX_LOG_WEIGHT, maxBytes / BYTES_PER_WEIGHT);
  const endOfLog = async (reverse: boolean): Promise<number | undefined> => {
    const [key] = await db.keys({ ...keysUnder(PREFIX.change), reverse, limit: 1 }).all();
    return key && numberIn(key);
  };
  const [from, to] = [await endOfLog(false), await endOfLog(true)];
  if (from === undefined) {
    const batch = new Batch();
    putChange(batch, 0, { spans: [], retracted: [], weightSoFar: 0 });
    await writeDurably(db, batch.operations);
  }
  return { numbers: { from: from ?? 0, to: to ?? 0 }, maxWeight, hasOwnChange: false };
}

export function changeBytes(read: ReadKey, number: number): Buffer {
  const bytes = readRecord(read, numberKey(PREFIX.change, number));
  if (!bytes) throw new CorruptionError(`change ${number} is missing from the log`);
  return bytes;
}

export function readRevision(read: ReadKey, height: number): Revision {
  const bytes = readRecord(read, numberKey(PREFIX.revision, height));
  return bytes ? decodeRevision(bytes) : NEVER_REVISED;
}

/** Appends an entry, and forgets the oldest ones if the log has grown too heavy. */
export function stageLog(batch: Batch, log: LogState, entry: ChangeLogEntry): LogState {
  const { amendments, removed, ...change } = entry;
  const read = batch.get;
  const number = log.numbers.to + 1;
  const weightSoFar = decodeChange(changeBytes(read, number - 1)).weightSoFar + 1 + amendments.length;
  putChange(batch, number, { ...change, weightSoFar });
  for (const amendment of amendments) {
    const revision = amended(readRevision(read, amendment.height), amendment, number);
    batch.putRecord(numberKey(PREFIX.revision, amendment.height), encodeRevision(revision));
  }
  if (removed.length > 0) batch.putRecord(numberKey(PREFIX.removedIds, number), encodeRemoved(removed));
  for (const { height } of removed) batch.deleteIfPresent(numberKey(PREFIX.revision, height));

  // The previous change always stays, because every stream at the tip has its cursor there.
  let oldest = log.numbers.from;
  for (; oldest < number - 1; oldest++) {
    const old = decodeChange(changeBytes(read, oldest));
    if (weightSoFar - old.weightSoFar <= log.maxWeight) break;
    forget(batch, oldest, old);
  }
  return { ...log, numbers: { from: oldest, to: number }, hasOwnChange: true };
}

function putChange(batch: Batch, number: number, change: Omit<ChangeRecord, 'tag'>): void {
  const tag = randomBytes(TAG_BYTES).toString('hex');
  batch.putRecord(numberKey(PREFIX.change, number), encodeChange({ ...change, tag }));
}

function forget(batch: Batch, number: number, { spans }: ChangeRecord): void {
  batch.delete(numberKey(PREFIX.change, number));
  batch.deleteIfPresent(numberKey(PREFIX.removedIds, number));
  const amendedSpans = spans.filter(({ before, after }) => ![before, after].some(isAbsence));
  for (const height of heightsIn(amendedSpans)) {
    const { state = 0, accounts = 0, entries } = readRevision(batch.get, height);
    const isSpent = [state, accounts, ...entries.values()].every((revisedIn) => revisedIn <= number);
    if (isSpent) batch.delete(numberKey(PREFIX.revision, height));
  }
}
