import { Type, type Static } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { TxErrorsError } from '../base/errors.js';
import { normalize, type HeightRange } from '../base/ranges.js';
import type { RangeBody } from '../model/schema/bodies.js';
import { orNull } from '../model/schema/fields.js';
import { allPages, pageOfRanges, rangeBody, rangesIn } from '../model/schema/ranges.js';
import { heldHeights, isAbsence } from '../store/coverage.js';
import type { MetadataReader } from '../store/store.js';
import type { ChangedSpan, StreamSnapshot, Streamable } from '../store/stream-snapshot.js';
import { Checkpoint, schemaError, Heights, MAX_HEIGHT, ProtectionBody } from './format/manifest.js';
import { readPage, type BlockPage } from './pages.js';
import { isEmptyProtection, protectionIn } from './protection.js';

/** One answer covers at most this many changes, and ends with the change that reaches this many ranges. */
const LOG_PAGE = { changes: 1000, ranges: 10_000 };

/** What an export needs of a store beside its blocks. */
export const StoreState = Type.Object({
  checkpoint: Checkpoint,
  skipped: Type.Array(Heights),
  predates_checks: Type.Array(Heights),
  /** The lists `checked`, `skipped` and `predates_checks` come in pages. This is the first height of the next. */
  next_height: orNull(Heights.properties.start_height),
  /** Null where the store has rules or pins, and the caller may not see them. */
  protection: orNull(ProtectionBody),
  /** Null unless the store's log holds the change that was given as `since`. Ask again with `next`, if there is one. */
  changed: orNull(Type.Object({ heights: Type.Array(Heights), next: orNull(Checkpoint.properties.change) })),
});
export type StoreState = Static<typeof StoreState>;

/** A store that is exported, in this process or behind a listener. */
export interface ExportSource {
  /** Gives the first page of a range. */
  readonly pages: (range: HeightRange) => Promise<BlockPage>;
  /** `since` is the `change` of a checkpoint, and `from` the first height of the page. */
  state(since?: string, from?: number): Promise<StoreState>;
}

/** Joins all pages of the state. Later pages may be newer, which is harmless as long as no block has been read. */
export async function wholeState(source: ExportSource, since?: string): Promise<StoreState> {
  const pages = await allPages((from) => source.state(from === 0 ? since : undefined, from));
  const whole = (list: (page: StoreState) => RangeBody[]): RangeBody[] =>
    rangesIn(pages.flatMap(list)).map(rangeBody);
  const [first] = pages;
  return {
    ...first,
    checkpoint: { ...first.checkpoint, checked: whole((page) => page.checkpoint.checked) },
    skipped: whole((page) => page.skipped),
    predates_checks: whole((page) => page.predates_checks),
    next_height: null,
  };
}

export function sourceOf(store: Streamable & MetadataReader): ExportSource {
  return { pages: (range) => readPage(store, range), state: (since, from) => readState(store, since, from) };
}

/** The public listener hides rules and pins, because they reveal what the operator cares about. */
export function withoutProtection(source: ExportSource): ExportSource {
  return {
    pages: source.pages,
    async state(since, from) {
      const state = await source.state(since, from);
      return state.protection && isEmptyProtection(state.protection) ? state : { ...state, protection: null };
    },
  };
}

/** Checks the state that a server has sent. */
export function stateIn(body: unknown): StoreState {
  if (Value.Check(StoreState, body)) return body;
  const problem = `the server's state cannot be used (${schemaError(StoreState, body)})`;
  throw new TxErrorsError('unavailable', `${problem}; export with the server's own version`);
}

async function readState(store: Streamable & MetadataReader, since = '', from = 0): Promise<StoreState> {
  const protection = protectionIn(await store.metadata());
  return store.readForStreams(async (snapshot) => {
    const { coverage } = snapshot;
    const { checked, ...lists } = pageOfRanges(
      {
        checked: coverage.checked ?? [],
        skipped: coverage.skipped ?? [],
        predates_checks: coverage.predatesChecks ?? [],
      },
      from,
    );
    return {
      checkpoint: {
        change: await changeAt(snapshot, snapshot.log.to),
        highest_held: heldHeights(coverage).at(-1)?.to.toString() ?? null,
        checked,
      },
      ...lists,
      protection,
      changed: await changedSince(snapshot, since),
    };
  });
}

async function changeAt(snapshot: StreamSnapshot, number: number): Promise<string> {
  return `${number}-${await snapshot.tag(number)}`;
}

async function changedSince(snapshot: StreamSnapshot, since: string): Promise<StoreState['changed']> {
  const { log } = snapshot;
  let number = parseInt(since);
  if (!(number >= log.from && number <= log.to) || since !== (await changeAt(snapshot, number))) return null;
  const last = Math.min(log.to, number + LOG_PAGE.changes);
  const heights: HeightRange[] = [];
  while (number < last && heights.length < LOG_PAGE.ranges) {
    const { spans, rewoundTo } = await snapshot.change(++number);
    for (const span of spans) if (!isRemoval(span)) heights.push({ from: span.from, to: span.to });
    if (rewoundTo !== undefined) heights.push({ from: rewoundTo + 1, to: MAX_HEIGHT });
  }
  const next = number < log.to ? await changeAt(snapshot, number) : null;
  return { heights: normalize(heights).map(rangeBody), next };
}

/** An archive keeps what the store has removed, so there is nothing to read again. */
function isRemoval({ before, after }: ChangedSpan): boolean {
  return !isAbsence(before) && (after === 'pruned' || (after === 'partial' && before !== 'partial'));
}
