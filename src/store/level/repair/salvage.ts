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
import type { Claim, CoverageEvidence } from './coverage-evidence.js';
import type { RecoveredKeys, Survivor } from './recovered-keys.js';

/** What is proved of some heights. */
export interface Portion {
  readonly blocks: readonly BlockRecord[];
  /** These were removed on purpose, unless they have a block. */
  readonly pruned: Ranges;
}

/** Decides, height by height, what the remains prove: a block, a removal on purpose, or nothing. */
export class Salvage {
  readonly #remains: RecoveredKeys;
  readonly #testimony: CoverageEvidence;
  readonly #claimedPruned: Ranges;
  readonly #claimAt: (height: number) => Claim | undefined;
  readonly #finders: Map<number, (key: Buffer) => Survivor | undefined>;
  readonly #dictionary = new Dictionary();
  readonly #keepsDoubted: boolean;
  readonly #unproved = new HeightCollector();
  readonly #doubted = new HeightCollector();

  constructor(remains: RecoveredKeys, testimony: CoverageEvidence, keepsDoubted: boolean) {
    this.#remains = remains;
    this.#testimony = testimony;
    this.#keepsDoubted = keepsDoubted;
    this.#claimedPruned = heightsOf(testimony.claims.filter(({ state }) => state === 'pruned'));
    this.#claimAt = claimFinder(testimony.claims);
    this.#finders = new Map(
      [PREFIX.entry, PREFIX.accounts, PREFIX.omission].map((prefix) => [prefix, remains.finder(prefix)]),
    );
    const { templates, executors } = this.#dictionary;
    for (const { key, bytes } of remains.wholeUnder(PREFIX.template))
      templates.set(numberIn(key), String(bytes));
    for (const { key, bytes } of remains.wholeUnder(PREFIX.executor))
      executors.set(numberIn(key), String(bytes));
  }

  /** By height. It can be gone through once. */
  *portions(): Generator<Portion> {
    let from = 0;
    for (const run of runsIn(this.#remains)) {
      const start = numberIn(run.key);
      yield this.#withoutRuns({ from, to: start - 1 });
      yield this.#ofRun(run, { from: start, to: start + RUN_LENGTH - 1 });
      from = start + RUN_LENGTH;
    }
    yield this.#withoutRuns({ from, to: Number.MAX_SAFE_INTEGER });
  }

  /** All that the store is known to have had. Call it after `portions`. */
  tried(): Ranges {
    const { claims, partial } = this.#testimony;
    return union(
      heightsOf(claims.filter(({ state }) => state !== 'missing')),
      partial,
      this.#unproved.ranges,
    );
  }

  /** Whole blocks that may be what a rewrite replaced. Call it after `portions`. */
  doubted(): Ranges {
    return this.#doubted.ranges;
  }

  /** Within a `partial` range a height without a block is pruned, but only if no block can have been lost there. */
  #withoutRuns(heights: HeightRange): Portion {
    const partial = clip(this.#testimony.partial, heights);
    const doubtful: HeightRange[] = [];
    for (const { from, to } of partial) {
      for (let start = runStart(from); start <= to; start += RUN_LENGTH)
        if (this.#remains.isInDoubt(numberKey(PREFIX.run, start), undefined))
          doubtful.push({ from: start, to: start + RUN_LENGTH - 1 });
    }
    return {
      blocks: [],
      pruned: union(clip(this.#claimedPruned, heights), subtract(partial, normalize(doubtful))),
    };
  }

  #ofRun(run: Survivor, heights: HeightRange): Portion {
    const slots = slotsIn(run);
    const blocks: BlockRecord[] = [];
    const unproved: number[] = [];
    for (const slot of slots ?? []) {
      const { height, state } = slot.header;
      const claim = this.#claimAt(height);
      const laterState = claim && claim.sequence > run.sequence ? claim.state : undefined;
      if (laterState === 'pruned') continue;
      const isOutdated = state === 'placeholder' && laterState === 'answered';
      const block = isOutdated ? undefined : this.#blockIn(slot, run);
      if (block) blocks.push(block);
      else unproved.push(height);
    }
    for (const height of unproved) this.#unproved.add(height);
    const isInDoubt = !slots || this.#remains.isInDoubt(run.key, run);
    const emptied = isInDoubt ? [] : clip(this.#testimony.partial, heights);
    return {
      blocks,
      pruned: subtract(union(clip(this.#claimedPruned, heights), emptied), rangesOf(unproved)),
    };
  }

  #blockIn(slot: Slot, run: Survivor): BlockRecord | undefined {
    const { rewritten, holesInRewrites, unlogged, undone } = this.#testimony;
    const { height } = slot.header;
    const holesInLogged = contains(rewritten, height) ? holesInRewrites : [];
    const holes = contains(unlogged, height) ? this.#remains.holes : holesInLogged;
    let mayBeOutdated = contains(undone, height) || this.#remains.isInDoubt(run.key, run, holes);
    const read = (key: Buffer): Buffer | undefined => {
      const found = this.#finders.get(key.readUInt8(0))?.(key);
      mayBeOutdated ||= this.#remains.isInDoubt(key, found, holes);
      return found?.value;
    };
    const found = unlessDamaged(() => readBlock(read, slot, this.#dictionary));
    // Entries that gained accounts may be later than what is left of their run. Their texts still hold.
    const block = found && !found.accountsIndexed ? withoutAccounts(found) : found;
    if (!block || !fitsTogether(block, slot)) return undefined;
    if (mayBeOutdated) this.#doubted.add(block.height);
    return mayBeOutdated && !this.#keepsDoubted ? undefined : block;
  }
}

/** How many entries the runs list, or undefined if one of them cannot be read. */
export function failuresListedIn(remains: RecoveredKeys): number | undefined {
  let failures = 0;
  for (const run of runsIn(remains)) {
    const summaries = unlessDamaged(() => slotsIn(run)?.map(summaryOf));
    if (!summaries) return undefined;
    for (const summary of summaries) failures += summary.failures;
  }
  return failures;
}

/** LevelDB merges damaged tables unchecked, so a key may be anything. */
function* runsIn(remains: RecoveredKeys): Generator<Survivor> {
  const { length } = numberKey(PREFIX.run, 0);
  for (const run of remains.under(PREFIX.run))
    if (run.key.length === length && numberIn(run.key) % RUN_LENGTH === 0) yield run;
}

/** Undefined if the record is damaged. */
function slotsIn({ key, value }: Survivor): Slot[] | undefined {
  return value ? unlessDamaged(() => decodeRun(stripChecksum(key, value), numberIn(key))) : [];
}

/** A run and the keys of its entries may be of different times. */
function fitsTogether(block: BlockRecord, { entryList }: Slot): boolean {
  const { errors, height } = block;
  const areTagsRight = decodeEntryList(entryList).every(
    (item, at) => !('tag' in item) || item.tag === tagOf(errors[at]?.transactionId ?? ''),
  );
  return areTagsRight && validateBlock(block, height) === undefined;
}

/** For ascending heights. */
function claimFinder(claims: readonly Claim[]): (height: number) => Claim | undefined {
  let at = 0;
  return (height) => {
    while ((claims[at]?.to ?? Infinity) < height) at++;
    return (claims[at]?.from ?? Infinity) <= height ? claims[at] : undefined;
  };
}

function heightsOf(claims: readonly Claim[]): Ranges {
  return normalize(claims.map(({ from, to }) => ({ from, to })));
}
