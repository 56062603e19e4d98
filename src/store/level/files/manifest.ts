import { CorruptionError } from '../../corruption.js';
import { ByteReader } from '../codec/bytes.js';
import { readLog } from './log-format.js';
import { withoutTrailer } from './version.js';

const TAG = {
  comparator: 1,
  logNumber: 2,
  nextFile: 3,
  lastSequence: 4,
  compactionPointer: 5,
  removedTable: 6,
  addedTable: 7,
  previousLog: 9,
} as const;

export interface ListedTable {
  readonly number: number;
  readonly level: number;
  readonly bytes: number;
  readonly firstKey: Buffer;
  readonly lastKey: Buffer;
}

/** The files that make up a database. */
export interface Manifest {
  /** Write logs from this one on hold commits that are in no table. It is 0 before the first. */
  readonly logNumber: number;
  /** The tables hold no write with a higher sequence number. */
  readonly lastSequence: number;
  readonly tables: ReadonlyMap<number, ListedTable>;
  /** The manifest's last edit is not whole, and was left out. */
  readonly isTorn: boolean;
}

/** Orders tables by age: a lesser depth was written later. Tables of level 0 overlap, so their numbers decide. */
export function depthOf({ level, number }: ListedTable): number {
  return level === 0 ? -number : level;
}

/** The name of the manifest, from the bytes of CURRENT. */
export function manifestNamedIn(current: Buffer | undefined): string | undefined {
  return /^(MANIFEST-\d+)\n$/.exec(current?.toString('latin1') ?? '')?.[1];
}

/** Leaves out a last edit that was not written to its end, as LevelDB does. Throws `CorruptionError` for any other loss. */
export function readManifest(file: Buffer): Manifest {
  const { records, isTorn } = readLog(file);
  const tables = new Map<number, ListedTable>();
  let logNumber: number | undefined;
  let lastSequence = 0;
  for (const { bytes, followsDamage } of records) {
    if (followsDamage) throw new CorruptionError('it fails its checksums');
    const input = new ByteReader(bytes);
    const key = (): Buffer => withoutTrailer(input.sized());
    while (!input.atEnd) {
      const tag = input.varint();
      // Each field begins with a number. It is the length of a comparator's name, and the level of a table or pointer.
      const first = input.varint();
      if (tag === TAG.comparator) input.skip(first);
      else if (tag === TAG.logNumber) logNumber = first;
      else if (tag === TAG.lastSequence) lastSequence = first;
      else if (tag === TAG.compactionPointer) key();
      else if (tag === TAG.removedTable) tables.delete(input.varint());
      else if (tag === TAG.addedTable) {
        const number = input.varint();
        tables.set(number, { number, level: first, bytes: input.varint(), firstKey: key(), lastKey: key() });
      } else if (tag !== TAG.nextFile && tag !== TAG.previousLog)
        throw new CorruptionError(`it has the unknown field ${tag}`);
    }
  }
  if (logNumber === undefined) throw new CorruptionError('it is cut short');
  return { logNumber, lastSequence, tables, isTorn };
}
