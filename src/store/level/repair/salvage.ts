import {
  clip,
  contains,
  HeightCollector,
  normalize,
  rangesOf,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../../../base/ranges.js';
import { withoutAccounts, type BlockRecord } from '../../../model/records.js';
import { validateBlock } from '../../../model/validate-block.js';
import { unlessDamaged } from '../../corruption.js';
import { readBlock } from '../block-reader.js';
import { stripChecksum } from '../codec/bytes.js';
import { Dictionary } from '../codec/dictionary.js';
import { decodeEntryList, tagOf } from '../codec/entry-list.js';
import { decodeRun, RUN_LENGTH, runStart, summaryOf, type Slot } from '../codec/run.js';
import { numberIn, numberKey, PREFIX } from '../keys.js';
import type { RecordedState, CoverageEvidence } from './coverage-evidence.js';
import type { RecoveredKeys, RecoveredKey } from './recovered-keys.js';

/** What could be saved of a range of heights. */
export interface SalvagedRange {
  readonly blocks: readonly BlockRecord[];
  /** These heights were removed on purpose, except those that have a block. */
  readonly pruned: Ranges;
}

/** Decides, height by height, what the recovered keys prove: a block, a removal on purpose, or nothing. */
export class Salvage {
  readonly #keys: RecoveredKeys;
  readonly #evidence: CoverageEvidence;
  readonly #recordedPruned: Ranges;
  readonly #stateAt: (height: number) => RecordedState | undefined;
  readonly #finders: Map<number, (key: Buffer) => RecoveredKey | undefined>;
  readonly #dictionary = new Dictionary();
  readonly #keepsDoubted: boolean;
  readonly #unproved = new HeightCollector();
  readonly #doubted = new HeightCollector();

  constructor(keys: RecoveredKeys, evidence: CoverageEvidence, keepsDoubted: boolean) {
    this.#keys = keys;
    this.#evidence = evidence;
    this.#keepsDoubted = keepsDoubted;
    this.#recordedPruned = heightsOf(evidence.states.filter(({ state }) => state === 'pruned'));
    this.#stateAt = stateFinder(evidence.states);
    this.#finders = new Map(
      [PREFIX.entry, PREFIX.accounts, PREFIX.omission].map((prefix) => [prefix, keys.finder(prefix)]),
    );
    const { templates, executors } = this.#dictionary;
    for (const { key, bytes } of keys.wholeUnder(PREFIX.template))
      templates.set(numberIn(key), String(bytes));
    for (const { key, bytes } of keys.wholeUnder(PREFIX.executor))
      executors.set(numberIn(key), String(bytes));
  }

  /** Yields all heights in ascending order. Call it only once. */
  *ranges(): Generator<SalvagedRange> {
    let from = 0;
    for (const run of runsIn(this.#keys)) {
      const start = numberIn(run.key);
      yield this.#withoutRuns({ from, to: start - 1 });
      yield this.#ofRun(run, { from: start, to: start + RUN_LENGTH - 1 });
      from = start + RUN_LENGTH;
    }
    yield this.#withoutRuns({ from, to: Number.MAX_SAFE_INTEGER });
  }

  /** The heights that the store is known to have had. Call it after `ranges`. */
  tried(): Ranges {
    const { states, partial } = this.#evidence;
    return union(
      heightsOf(states.filter(({ state }) => state !== 'missing')),
      partial,
      this.#unproved.ranges,
    );
  }

  /** Whole blocks that may be what a rewrite replaced. Call it after `ranges`. */
  doubted(): Ranges {
    return this.#doubted.ranges;
  }

  /** Within a `partial` range a height without a block is pruned, but only if no block can have been lost there. */
  #withoutRuns(heights: HeightRange): SalvagedRange {
    const partial = clip(this.#evidence.partial, heights);
    const doubtful: HeightRange[] = [];
    for (const { from, to } of partial) {
      for (let start = runStart(from); start <= to; start += RUN_LENGTH)
        if (this.#keys.isInDoubt(numberKey(PREFIX.run, start), undefined))
          doubtful.push({ from: start, to: start + RUN_LENGTH - 1 });
    }
    return {
      blocks: [],
      pruned: union(clip(this.#recordedPruned, heights), subtract(partial, normalize(doubtful))),
    };
  }

  #ofRun(run: RecoveredKey, heights: HeightRange): SalvagedRange {
    const slots = slotsIn(run);
    const blocks: BlockRecord[] = [];
    const unproved: number[] = [];
    for (const slot of slots ?? []) {
      const { height, state } = slot.header;
      const recorded = this.#stateAt(height);
      const laterState = recorded && recorded.sequence > run.sequence ? recorded.state : undefined;
      if (laterState === 'pruned') continue;
      const isOutdated = state === 'placeholder' && laterState === 'answered';
      const block = isOutdated ? undefined : this.#blockIn(slot, run);
      if (block) blocks.push(block);
      else unproved.push(height);
    }
    for (const height of unproved) this.#unproved.add(height);
    const isInDoubt = !slots || this.#keys.isInDoubt(run.key, run);
    const emptied = isInDoubt ? [] : clip(this.#evidence.partial, heights);
    return {
      blocks,
      pruned: subtract(union(clip(this.#recordedPruned, heights), emptied), rangesOf(unproved)),
    };
  }

  #blockIn(slot: Slot, run: RecoveredKey): BlockRecord | undefined {
    const { rewritten, holesInRewrites, unlogged, undone } = this.#evidence;
    const { height } = slot.header;
    const holesInLogged = contains(rewritten, height) ? holesInRewrites : [];
    const holes = contains(unlogged, height) ? this.#keys.holes : holesInLogged;
    let mayBeOutdated = contains(undone, height) || this.#keys.isInDoubt(run.key, run, holes);
    const read = (key: Buffer): Buffer | undefined => {
      const found = this.#finders.get(key.readUInt8(0))?.(key);
      mayBeOutdated ||= this.#keys.isInDoubt(key, found, holes);
      return found?.value;
    };
    const found = unlessDamaged(() => readBlock(read, slot, this.#dictionary));
    // The entries may have gained accounts after the surviving version of their run. Their texts are still right.
    const block = found && !found.accountsIndexed ? withoutAccounts(found) : found;
    if (!block || !fitsTogether(block, slot)) return undefined;
    if (mayBeOutdated) this.#doubted.add(block.height);
    return mayBeOutdated && !this.#keepsDoubted ? undefined : block;
  }
}

/** How many entries the runs list, or undefined if one of them cannot be read. */
export function failuresListedIn(keys: RecoveredKeys): number | undefined {
  let failures = 0;
  for (const run of runsIn(keys)) {
    const summaries = unlessDamaged(() => slotsIn(run)?.map(summaryOf));
    if (!summaries) return undefined;
    for (const summary of summaries) failures += summary.failures;
  }
  return failures;
}

/** LevelDB merges damaged tables unchecked, so a key may be anything. */
function* runsIn(keys: RecoveredKeys): Generator<RecoveredKey> {
  const { length } = numberKey(PREFIX.run, 0);
  for (const run of keys.under(PREFIX.run))
    if (run.key.length === length && numberIn(run.key) % RUN_LENGTH === 0) yield run;
}

/** Undefined if the record is damaged. */
function slotsIn({ key, value }: RecoveredKey): Slot[] | undefined {
  return value ? unlessDamaged(() => decodeRun(stripChecksum(key, value), numberIn(key))) : [];
}

/** The surviving versions of a run and of its entries may come from different commits. */
function fitsTogether(block: BlockRecord, { entryList }: Slot): boolean {
  const { errors, height } = block;
  const areTagsRight = decodeEntryList(entryList).every(
    (item, at) => !('tag' in item) || item.tag === tagOf(errors[at]?.transactionId ?? ''),
  );
  return areTagsRight && validateBlock(block, height) === undefined;
}

/** The function that it returns must be called with ascending heights. */
function stateFinder(states: readonly RecordedState[]): (height: number) => RecordedState | undefined {
  let at = 0;
  return (height) => {
    while ((states[at]?.to ?? Infinity) < height) at++;
    return (states[at]?.from ?? Infinity) <= height ? states[at] : undefined;
  };
}

function heightsOf(states: readonly RecordedState[]): Ranges {
  return normalize(states.map(({ from, to }) => ({ from, to })));
}
