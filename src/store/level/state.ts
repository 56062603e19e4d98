import { countHeights, type HeightRange } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { Metadata } from '../commands.js';
import { CorruptionError } from '../corruption.js';
import { triedHeights, type Coverage } from '../coverage.js';
import { coverageOf, listsIn, RANGE_KINDS, type RangeKind } from '../coverage-edit.js';
import type { RangeEdit } from '../range-edit.js';
import { readNumber, readRecord, type Batch, type Database, type ReadKey } from './batch.js';
import type { LogState } from './change-log.js';
import { ByteReader, ByteWriter, stripChecksum } from './codec/bytes.js';
import { Dictionary, EXECUTOR_LIMITS, TEMPLATE_LIMITS } from './codec/dictionary.js';
import { Table } from './codec/table.js';
import { CHAIN_KEY, GARBAGE_KEY, keysUnder, numberIn, PREFIX, rangeKey, TOTALS_KEY } from './keys.js';

/** The part of a store that is kept in memory. */
export interface State {
  readonly coverage: Coverage;
  readonly chain: Chain | undefined;
  readonly metadata: Metadata;
  readonly dictionary: Dictionary;
  /** The number of heights in the coverage. It is stored apart from the ranges, so that a lost range is noticed. */
  readonly blocks: number;
  /** About how many bytes were removed since the last compaction. */
  readonly garbageBytes: number;
  readonly log: LogState;
  /** The search index lacks the heights up to this one, while it is being rebuilt. */
  readonly unindexedUpTo?: number;
}

type Totals = Record<'blocks' | 'failures' | 'nextTemplate' | 'nextExecutor', number> & {
  intended?: HeightRange;
};

export function stageTotals(batch: Batch, totals: Totals): void {
  const out = new ByteWriter().varint(totals.blocks).varint(totals.failures);
  out.varint(totals.nextTemplate).varint(totals.nextExecutor);
  if (totals.intended) out.varint(totals.intended.from).varint(totals.intended.to);
  batch.putRecordIfChanged(TOTALS_KEY, out.finish());
}

export function decodeTotals(bytes: Buffer): Totals {
  const input = new ByteReader(bytes);
  return {
    blocks: input.varint(),
    failures: input.varint(),
    nextTemplate: input.varint(),
    nextExecutor: input.varint(),
    intended: input.atEnd ? undefined : { from: input.varint(), to: input.varint() },
  };
}

export function stageRanges(batch: Batch, kind: RangeKind, { written, deleted }: RangeEdit): void {
  const code = RANGE_KINDS.indexOf(kind);
  for (const from of deleted) batch.delete(rangeKey(code, from));
  for (const { from, to } of written) batch.putNumber(rangeKey(code, from), to);
}

export function decodeRange(key: Buffer, bytes: Buffer): HeightRange & { kind: RangeKind } {
  const kind = RANGE_KINDS[key.readUInt8(1)];
  if (!kind) throw new CorruptionError('a range has an unknown state');
  return { kind, from: numberIn(key), to: new ByteReader(bytes).varint() };
}

/** Loads the state without reading any block. Nothing may write to `db` meanwhile. */
export async function loadState(db: Database): Promise<Omit<State, 'log'>> {
  const read: ReadKey = (key) => db.getSync(key);
  async function recordsOf(name: keyof typeof PREFIX): Promise<(readonly [Buffer, Buffer])[]> {
    const records = await db.iterator(keysUnder(PREFIX[name])).all();
    return records.map(([key, raw]) => [key, stripChecksum(key, raw)]);
  }

  const totals = readRecord(read, TOTALS_KEY);
  if (!totals) throw new CorruptionError('its totals are missing');
  const { blocks, failures, nextTemplate, nextExecutor, intended } = decodeTotals(totals);
  const ranges: Partial<Record<RangeKind, HeightRange[]>> = {};
  for (const [key, bytes] of await recordsOf('range')) {
    const { kind, from, to } = decodeRange(key, bytes);
    (ranges[kind] ??= []).push({ from, to });
  }
  const coverage = coverageOf(listsIn(ranges), { intended, failures });
  const covered = countHeights(triedHeights(coverage));
  if (covered !== blocks)
    throw new CorruptionError(`it holds ${blocks} blocks, but its ranges cover ${covered}`);

  const templates = new Table(TEMPLATE_LIMITS, nextTemplate);
  for (const [key, text] of await recordsOf('template')) templates.set(numberIn(key), text.toString());
  const executors = new Table(EXECUTOR_LIMITS, nextExecutor);
  for (const [key, id] of await recordsOf('executor')) executors.set(numberIn(key), id.toString());
  const chain = readRecord(read, CHAIN_KEY);
  const metadata = await recordsOf('metadata');
  return {
    coverage,
    blocks,
    garbageBytes: readNumber(read, GARBAGE_KEY),
    // The checksum shows that this program wrote it.
    chain: chain && (JSON.parse(chain.toString()) as Chain),
    metadata: new Map(metadata.map(([key, text]) => [key.toString('latin1', 1), text.toString()])),
    dictionary: new Dictionary(templates, executors),
  };
}
