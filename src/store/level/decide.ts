import { invalidArgument, messageOf, TxErrorsError } from '../../base/errors.js';
import { clip, contains, overlap, type Ranges } from '../../base/ranges.js';
import { MAX_INDEX, ZERO_ID, type Id } from '../../flow/ids.js';
import type { Change } from '../changes.js';
import { noLongerJoined, type Decision } from '../coverage-edit.js';
import { heldHeights, isAmongRemoved } from '../coverage.js';
import {
  accountsIn,
  knowsFailures,
  PLACEHOLDER_TEXT,
  type BlockRecord,
  type Entry,
  type Omission,
} from '../records.js';
import type { BlockResult, Commit, Removal } from '../store.js';
import { RUN_LENGTH, runStart, type Slot } from './codec/run.js';
import type { View } from './view.js';

/** Merges each block with what the store, and the blocks before it in the commit, hold. */
export function decide(view: View, { blocks, merge, rewindTo, removal, redraw }: Commit): Decision {
  if (removal) return decideRemoval(view, removal);
  const { coverage } = view.state;
  if (redraw) {
    const slots = slotsIn(view, noLongerJoined(coverage.partial ?? [], redraw));
    return { results: [], changes: [], emptied: [], unjoined: Array.from(slots, ({ facts }) => facts) };
  }
  const changes = new Map<number, Change>();
  const newHeights = new Map<Id, number>();
  const rewound =
    rewindTo === undefined ? [] : clip(heldHeights(coverage), { from: rewindTo + 1, to: Infinity });
  for (const before of blocksIn(view, rewound))
    changes.set(before.height, { height: before.height, before, after: undefined });

  function removalAt(height: number, held: BlockRecord | undefined): Removal | undefined {
    const lacksSome = held
      ? held.state === 'partial'
      : height <= (rewindTo ?? Infinity) && isAmongRemoved(coverage, height);
    if (!lacksSome) return undefined;
    return contains(coverage.removedHere ?? [], height) ? 'own' : 'inherited';
  }

  function heightOf(id: Id): number | undefined {
    const height = newHeights.get(id) ?? view.heightOf(id);
    const change = height === undefined ? undefined : changes.get(height);
    return change && change.after?.id !== id ? undefined : height;
  }

  function decideBlock(incoming: BlockRecord): BlockResult {
    const { height } = incoming;
    const earlier = changes.get(height);
    const held = earlier ? earlier.after : view.block(height);
    let merged: BlockRecord;
    try {
      merged = merge(held, incoming, removalAt(height, held));
    } catch (error) {
      return { refused: asRefusal(error, height) };
    }
    if (merged === held) return { held, changed: false };

    const flaw = flawIn(merged, height);
    if (flaw) return { refused: invalidArgument(`block ${height} cannot be stored: ${flaw}`) };
    const otherHeight = merged.id === held?.id ? undefined : heightOf(merged.id);
    if (otherHeight !== undefined) {
      const message = `block ${merged.id} is held at height ${otherHeight}, so it cannot be at ${height}`;
      return { refused: new TxErrorsError('conflict', message) };
    }
    changes.set(height, { height, before: earlier ? earlier.before : held, after: merged });
    newHeights.set(merged.id, height);
    return { held: merged, changed: true };
  }

  const results = blocks.map(decideBlock);
  return { results, changes: [...changes.values()], emptied: [] };
}

function decideRemoval(view: View, { heights, keep }: NonNullable<Commit['removal']>): Decision {
  const changes: Change[] = [];
  const emptied = heights.filter((range) => {
    let isEmptied = true;
    for (const before of blocksIn(view, [range])) {
      const after = keep(before);
      const flaw = after && after !== before && flawIn(after, before.height);
      if (flaw) throw invalidArgument(`block ${before.height} cannot be stored: ${flaw}`);
      if (after !== before) changes.push({ height: before.height, before, after });
      isEmptied &&= !after;
    }
    return isEmptied;
  });
  return { results: [], changes, emptied };
}

function* blocksIn(view: View, ranges: Ranges): Generator<BlockRecord> {
  for (const slot of slotsIn(view, ranges)) yield view.blockIn(slot);
}

function* slotsIn(view: View, ranges: Ranges): Generator<Slot> {
  for (const range of ranges) {
    for (let start = runStart(range.from); start <= range.to; start += RUN_LENGTH)
      yield* view.slotsIn(overlap(range, { from: start, to: start + RUN_LENGTH - 1 }));
  }
}

function asRefusal(cause: unknown, height: number): TxErrorsError {
  if (cause instanceof TxErrorsError) return cause;
  return new TxErrorsError('internal', `block ${height} could not be merged: ${messageOf(cause)}`, { cause });
}

/** Why the block would not read back as given, if it would not. */
function flawIn(block: BlockRecord, height: number): string | undefined {
  if (block.height !== height || !Number.isSafeInteger(height) || height < 0) return 'its height is invalid';
  if (!isId(block.id)) return 'its id is not 64 lower-case hex digits';
  if (Number.isNaN(block.timestamp.getTime())) return 'its timestamp is invalid';
  if (block.accountsIndexed && !knowsFailures(block))
    return 'it has accounts, but its failures are not known';
  let previousIndex = -1;
  for (const entry of block.errors) {
    const flaw = flawInEntry(entry, previousIndex) ?? flawInAccounts(entry, block);
    if (flaw) return `entry ${entry.index} ${flaw}`;
    previousIndex = entry.index;
  }
  return flawInOmissions(block);
}

function flawInOmissions({ state, errors, omitted }: BlockRecord): string | undefined {
  if (!omitted?.length)
    return state === 'partial' || omitted ? 'it is partial, but omits nothing' : undefined;
  if (state !== 'partial' || errors.length === 0 || errors.some(({ placeholder }) => placeholder))
    return 'it omits entries, so it must be partial, and have others with their texts';
  const taken = new Set(errors.map(({ index }) => index));
  const isSound = ({ index, transactionId }: Omission, at: number): boolean =>
    Number.isInteger(index) &&
    index > (omitted[at - 1]?.index ?? -1) &&
    index <= MAX_INDEX &&
    !taken.has(index) &&
    isId(transactionId);
  return omitted.every(isSound)
    ? undefined
    : 'an omission has an id or an index that is invalid, repeated or out of order';
}

function flawInEntry(entry: Entry, previousIndex: number): string | undefined {
  const { index, transactionId, executorId, errorMessage } = entry;
  if (!Number.isInteger(index) || index <= previousIndex || index > MAX_INDEX) {
    return 'has an index that is invalid, repeated or out of order';
  }
  if (!isId(transactionId) || !isId(executorId)) return 'has an id that is not 64 lower-case hex digits';
  if (errorMessage === '' || !errorMessage.isWellFormed()) return 'has an empty or ill-formed text';
  if (entry.placeholder && (errorMessage !== PLACEHOLDER_TEXT || executorId !== ZERO_ID)) {
    return 'is a placeholder, but has a text or an executor';
  }
  return undefined;
}

function flawInAccounts(entry: Entry, { accountsIndexed }: BlockRecord): string | undefined {
  if (!entry.accounts !== !accountsIndexed) return 'disagrees with its block on whether accounts are indexed';
  const areValid = accountsIn(entry).every((address) => /^[0-9a-f]{16}$/.test(address));
  return areValid ? undefined : 'has an address that is not 16 lower-case hex digits';
}

function isId(text: string): boolean {
  return /^[0-9a-f]{64}$/.test(text);
}
