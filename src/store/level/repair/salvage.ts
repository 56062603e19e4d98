import { getOrAdd } from '../../../base/collections.js';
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
import { numberIn, numberKey, PREFIX, type Prefix } from '../keys.js';
import type { CoverageEvidence } from './coverage-evidence.js';
import type { RecoveredKeys, RecoveredKey } from './recovered-keys.js';

/** What could be saved of a range of heights. */
export interface SalvagedRange {
  readonly blocks: readonly BlockRecord[];
  /** These heights were removed on purpose, except those that have a block. */
  readonly pruned: Ranges;
}

/** Decides, height by height, what the recovered keys prove: a block, a removal on purpose, or nothing. */
export class Salvage {
  /** Whole blocks that may be what a rewrite replaced. `ranges` adds to it. */
  readonly doubted = new HeightCollector();
  readonly #unproved = new HeightCollector();
  readonly #finders = new Map<Prefix, (key: Buffer) => RecoveredKey | undefined>();
  readonly #dictionary = new Dictionary();

  constructor(
    private readonly keys: RecoveredKeys,
    private readonly evidence: CoverageEvidence,
    private readonly keepsDoubted: boolean,
  ) {
    const { templates, executors } = this.#dictionary;
    for (const { key, bytes } of keys.wholeUnder(PREFIX.template))
      templates.set(numberIn(key), String(bytes));
    for (const { key, bytes } of keys.wholeUnder(PREFIX.executor))
      executors.set(numberIn(key), String(bytes));
  }

  /** Yields all heights in ascending order. Call it only once. */
  *ranges(): Generator<SalvagedRange> {
    let from = 0;
    for (const run of runsIn(this.keys)) {
      const start = numberIn(run.key);
      yield this.#withoutRuns({ from, to: start - 1 });
      yield this.#ofRun(run, { from: start, to: start + RUN_LENGTH - 1 });
      from = start + RUN_LENGTH;
    }
    yield this.#withoutRuns({ from, to: Number.MAX_SAFE_INTEGER });
  }

  /** The heights that the store is known to have had. Call it after `ranges`. */
  tried(): Ranges {
    return union(this.evidence.tried, this.#unproved.ranges);
  }

  /** Within a `partial` range a height without a block is pruned, but only if no block can have been lost there. */
  #withoutRuns(heights: HeightRange): SalvagedRange {
    const partial = clip(this.evidence.lists.partial, heights);
    const doubtful: HeightRange[] = [];
    for (const { from, to } of partial) {
      for (let start = runStart(from); start <= to; start += RUN_LENGTH)
        if (this.keys.isInDoubt(numberKey(PREFIX.run, start), undefined))
          doubtful.push({ from: start, to: start + RUN_LENGTH - 1 });
    }
    return {
      blocks: [],
      pruned: union(clip(this.evidence.pruned, heights), subtract(partial, normalize(doubtful))),
    };
  }

  #ofRun(run: RecoveredKey, heights: HeightRange): SalvagedRange {
    const slots = slotsIn(run);
    const blocks: BlockRecord[] = [];
    const unproved: number[] = [];
    for (const slot of slots ?? []) {
      const { height, state } = slot.header;
      const recorded = this.evidence.stateAt(height);
      const laterState = recorded && recorded.sequence > run.sequence ? recorded.state : undefined;
      if (laterState === 'pruned') continue;
      const isOutdated = state === 'placeholder' && laterState === 'answered';
      const block = isOutdated ? undefined : this.#blockIn(slot, run);
      if (block) blocks.push(block);
      else unproved.push(height);
    }
    for (const height of unproved) this.#unproved.add(height);
    const isInDoubt = !slots || this.keys.isInDoubt(run.key, run);
    const emptied = isInDoubt ? [] : clip(this.evidence.lists.partial, heights);
    return {
      blocks,
      pruned: subtract(union(clip(this.evidence.pruned, heights), emptied), rangesOf(unproved)),
    };
  }

  #blockIn(slot: Slot, run: RecoveredKey): BlockRecord | undefined {
    const { rewritten, holesInRewrites, unlogged, undone } = this.evidence;
    const { height } = slot.header;
    const holesInLogged = contains(rewritten, height) ? holesInRewrites : [];
    const holes = contains(unlogged, height) ? this.keys.holes : holesInLogged;
    let mayBeOutdated = contains(undone, height) || this.keys.isInDoubt(run.key, run, holes);
    const read = (key: Buffer): Buffer | undefined => {
      const prefix = key[0] as Prefix;
      const found = getOrAdd(this.#finders, prefix, () => this.keys.finder(prefix))(key);
      mayBeOutdated ||= this.keys.isInDoubt(key, found, holes);
      return found?.value;
    };
    const found = unlessDamaged(() => readBlock(read, slot, this.#dictionary));
    // The entries may have gained accounts after the surviving version of their run. Their texts are still right.
    const block = found && !found.accountsIndexed ? withoutAccounts(found) : found;
    if (!block || !fitsTogether(block, slot)) return undefined;
    if (mayBeOutdated) this.doubted.add(block.height);
    return mayBeOutdated && !this.keepsDoubted ? undefined : block;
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
