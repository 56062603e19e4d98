import { ByteReader } from '../codec/bytes.js';
import { readLog } from './log-format.js';
import type { Manifest } from './manifest.js';
import { filesLike, nameOfFile, numberOfFile, WRITE_LOG, type Files } from './names.js';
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

export interface WriteLogs {
  /** The whole commits, oldest first. */
  readonly commits: readonly LoggedCommit[];
  /** Something follows the last whole commit. */
  readonly isTorn: boolean;
  /** The name of the manifest's first write log, if that is gone. */
  readonly missing: string | undefined;
}

/** Reads the write logs that follow the manifest's tables, or all if there is no manifest. */
export function readWriteLogs({ names, read }: Files, manifest: Manifest | undefined): WriteLogs {
  const { logNumber = 0, lastSequence: inTablesUpTo = Infinity } = manifest ?? {};
  const files = filesLike(WRITE_LOG, names).flatMap((name) => {
    const bytes = numberOfFile(name) >= logNumber ? read(name) : undefined;
    return bytes ? { name, bytes } : [];
  });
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
  const first = nameOfFile(logNumber, 'log');
  return { commits, isTorn, missing: logNumber > 0 && files[0]?.name !== first ? first : undefined };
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
