import { ByteReader } from '../codec/bytes.js';
import { readLog } from './log-format.js';
import { filesLike, numberOfFile, WRITE_LOG } from './names.js';
import { PUT, type Version } from './version.js';

/** A commit begins with its first sequence number, and the count of its writes. */
const HEADER_BYTES = 12;

export interface LoggedCommit {
  readonly file: string;
  readonly bytes: Buffer;
  readonly lastSequence: number;
  /** Commits are lost between this one and the previous one, or the tables. */
  readonly followsGap: boolean;
}

/** Gives the write logs numbered `first` or higher, oldest first. */
export function writeLogsAmong(names: readonly string[], first: number): string[] {
  return filesLike(WRITE_LOG, names).filter((name) => numberOfFile(name) >= first);
}

/** Gives the whole commits of write logs, which must be oldest first. `inTablesUpTo` is the tables' last sequence number. */
export function readWriteLogs(
  files: readonly { name: string; bytes: Buffer }[],
  inTablesUpTo = Infinity,
): {
  commits: LoggedCommit[];
  isTorn: boolean;
} {
  const commits: LoggedCommit[] = [];
  let expected: number | undefined;
  let isTorn = false;
  for (const file of files) {
    const log = readLog(file.bytes);
    for (const { bytes, followsDamage } of log.records) {
      isTorn ||= followsDamage;
      if (bytes.length < HEADER_BYTES) continue;
      const skipped = expected === undefined ? 0 : sequenceOf(bytes) - expected;
      // A stranger's text within a torn record may look like a record itself.
      if (followsDamage && (skipped < 0 || skipped > file.bytes.length)) continue;
      const beginsLate = expected === undefined && sequenceOf(bytes) > inTablesUpTo + 1;
      const followsGap = isTorn || skipped !== 0 || beginsLate;
      expected = sequenceOf(bytes) + bytes.readUInt32LE(8);
      commits.push({ file: file.name, bytes, lastSequence: expected - 1, followsGap });
      isTorn = false;
    }
    isTorn ||= log.isTorn;
  }
  return { commits, isTorn };
}

export function* versionsInCommit({ bytes }: LoggedCommit): Generator<Version> {
  const input = new ByteReader(bytes.subarray(HEADER_BYTES));
  for (let sequence = sequenceOf(bytes); !input.atEnd; sequence++) {
    const isPut = input.byte() === PUT;
    yield { key: input.sized(), value: isPut ? input.sized() : undefined, sequence };
  }
}

function sequenceOf(commit: Buffer): number {
  return Number(commit.readBigUInt64LE(0));
}
