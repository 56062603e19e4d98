import { countHeights, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { MetadataEntry, Metadata } from '../commands.js';
import { CorruptionError } from '../corruption.js';
import { triedHeights, type Coverage } from '../coverage.js';
import { coverageOf, listsIn, RANGE_KINDS, type RangeKind } from '../coverage-edit.js';
import type { RangeEdit } from '../range-edit.js';
import type { Batch, Database } from './batch.js';
import type { LogState } from './change-log.js';
import { ByteReader, ByteWriter, stripChecksum } from './codec/bytes.js';
import { Dictionary, EXECUTOR_LIMITS, TEMPLATE_LIMITS, type DictionaryDraft } from './codec/dictionary.js';
import { Table, type TableDraft } from './codec/table.js';
import {
  CHAIN_KEY,
  GARBAGE_KEY,
  keysUnder,
  numberIn,
  numberKey,
  PREFIX,
  rangeKey,
  stateCodeIn,
  textKey,
  TOTALS_KEY,
  type Prefix,
} from './keys.js';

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

export interface Totals {
  readonly blocks: number;
  readonly failures: number;
  readonly nextTemplate: number;
  readonly nextExecutor: number;
  readonly intended: HeightRange | undefined;
}

/** The code of each list of the coverage in its keys. */
const RANGE_CODES: Record<RangeKind, number> = {
  complete: 0,
  placeholder: 1,
  partial: 2,
  pruned: 3,
  withAccounts: 4,
  removedHere: 5,
  skipped: 6,
  checked: 7,
  predatesChecks: 8,
};

export const EMPTY_TOTALS: Totals = {
  blocks: 0,
  failures: 0,
  nextTemplate: 0,
  nextExecutor: 0,
  intended: undefined,
};

export function stageTotals(batch: Batch, totals: Totals): void {
  const out = new ByteWriter().varint(totals.blocks).varint(totals.failures);
  out.varint(totals.nextTemplate).varint(totals.nextExecutor);
  if (totals.intended) out.varint(totals.intended.from).varint(totals.intended.to);
  batch.putRecordIfChanged(TOTALS_KEY, out.finish());
}

export function stageGarbage(batch: Batch, bytes: number): void {
  batch.putRecord(GARBAGE_KEY, new ByteWriter().varint(bytes).finish());
}

export function stageRanges(
  batch: Batch,
  kind: RangeKind,
  { written, deleted }: Pick<RangeEdit, 'written' | 'deleted'>,
): void {
  const code = RANGE_CODES[kind];
  for (const from of deleted) batch.delete(rangeKey(code, from));
  for (const { from, to } of written) {
    batch.putRecord(rangeKey(code, from), new ByteWriter().varint(to).finish());
  }
}

export function stageDictionary(batch: Batch, draft: DictionaryDraft): void {
  stageTable(batch, PREFIX.template, draft.templates);
  stageTable(batch, PREFIX.executor, draft.executors);
}

function stageTable(batch: Batch, prefix: Prefix, { added }: TableDraft): void {
  for (const [value, number] of added) batch.putRecord(numberKey(prefix, number), Buffer.from(value));
}

export function stageChain(batch: Batch, chain: Chain): void {
  batch.putRecord(CHAIN_KEY, Buffer.from(JSON.stringify(chain)));
}

/** Gives the metadata as it will be. */
export function stageMetadata(batch: Batch, old: Metadata, edits: readonly MetadataEntry[]): Metadata {
  if (edits.length === 0) return old;
  const metadata = new Map(old);
  for (const { name, text } of edits) {
    if (text === undefined) {
      batch.delete(textKey(PREFIX.metadata, name));
      metadata.delete(name);
    } else {
      batch.putRecord(textKey(PREFIX.metadata, name), Buffer.from(text));
      metadata.set(name, text);
    }
  }
  return metadata;
}

/** Loads the state without reading any block. Nothing may write to `db` meanwhile. */
export async function loadState(db: Database): Promise<Omit<State, 'log'>> {
  const { blocks, failures, nextTemplate, nextExecutor, intended } = loadTotals(db);
  const coverage = coverageOf(await loadRanges(db), { intended, failures });
  const covered = countHeights(triedHeights(coverage));
  if (covered !== blocks)
    throw new CorruptionError(`it holds ${blocks} blocks, but its ranges cover ${covered}`);
  const dictionary = new Dictionary(
    await loadTable(db, PREFIX.template, new Table(TEMPLATE_LIMITS, nextTemplate)),
    await loadTable(db, PREFIX.executor, new Table(EXECUTOR_LIMITS, nextExecutor)),
  );
  const garbage = db.getSync(GARBAGE_KEY);
  return {
    coverage,
    garbageBytes: garbage ? new ByteReader(stripChecksum(GARBAGE_KEY, garbage)).varint() : 0,
    chain: loadChain(db),
    metadata: await loadMetadata(db),
    dictionary,
    blocks,
  };
}

function loadTotals(db: Database): Totals {
  const raw = db.getSync(TOTALS_KEY);
  if (!raw) throw new CorruptionError('its totals are missing');
  return decodeTotals(stripChecksum(TOTALS_KEY, raw));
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

async function loadRanges(db: Database): Promise<Record<RangeKind, Ranges>> {
  const ranges: Partial<Record<RangeKind, HeightRange[]>> = {};
  for (const [key, raw] of await db.iterator(keysUnder(PREFIX.range)).all()) {
    const { kind, from, to } = decodeRange(key, stripChecksum(key, raw));
    (ranges[kind] ??= []).push({ from, to });
  }
  return listsIn(ranges);
}

export function decodeRange(key: Buffer, bytes: Buffer): HeightRange & { kind: RangeKind } {
  const kind = RANGE_KINDS.find((candidate) => RANGE_CODES[candidate] === stateCodeIn(key));
  if (!kind) throw new CorruptionError('a range has an unknown state');
  return { kind, from: numberIn(key), to: new ByteReader(bytes).varint() };
}

async function loadTable(db: Database, prefix: Prefix, table: Table): Promise<Table> {
  for (const [key, raw] of await db.iterator(keysUnder(prefix)).all()) {
    const value = stripChecksum(key, raw).toString();
    table.set(numberIn(key), value);
  }
  return table;
}

function loadChain(db: Database): Chain | undefined {
  const raw = db.getSync(CHAIN_KEY);
  // The checksum shows that `stageChain` wrote it.
  return raw && (JSON.parse(stripChecksum(CHAIN_KEY, raw).toString()) as Chain);
}

async function loadMetadata(db: Database): Promise<Metadata> {
  const records = await db.iterator(keysUnder(PREFIX.metadata)).all();
  return new Map(
    records.map(([key, raw]) => [key.toString('latin1', 1), stripChecksum(key, raw).toString()]),
  );
}
