import { isDeepStrictEqual } from 'node:util';
import { outOfRange, publicRefusal, TxErrorsError } from '../base/errors.js';
import { BLOCK_DETAILS, FAILURE_DETAILS } from './details-record.js';
import {
  blockRecord,
  findings,
  hasFindings,
  hasSameFailures,
  knowsOutcome,
  placeholderEntry,
  withAccounts,
  withOmissions,
  knownFailures,
  type BlockRecord,
  type Entry,
  type Removal,
  type Omission,
} from './records.js';

/**
 * Decides what is held after `incoming` meets `held`, the block at the same height. It returns `held` itself to change
 * nothing, and throws a `TxErrorsError` to refuse the block.
 */
type Merge = (held: BlockRecord | undefined, incoming: BlockRecord, removal?: Removal) => BlockRecord;

/** The ways in which a block can enter the store. */
export const MERGE_MODES = {
  merge,
  import: mergeImported,
  /** For a block of an archive that also holds a later export of the same height. */
  importOlder: (held, incoming, removal) => mergeImported(held, stillTrue(incoming, held), removal),
  replace,
  addAccounts,
  addWitness,
  /** Stores the block as it is. Only `repair` does so, into a new store. */
  overwrite: (_held, incoming) => incoming,
} satisfies Record<string, Merge>;

export type MergeMode = keyof typeof MERGE_MODES;

/**
 * The usual mode. The first real text for an index wins, known failures never shrink, and what was removed never comes
 * back. So writers may race, and a commit may be repeated.
 */
export function merge(held: BlockRecord | undefined, incoming: BlockRecord, removal?: Removal): BlockRecord {
  if (!held && removal === 'skipped')
    throw outOfRange('not_held', `height ${incoming.height} was skipped; a higher limit brings it back`);
  if (!held && removal)
    throw outOfRange(
      'removed',
      `height ${incoming.height} was removed; only backfill --rewrite brings it back`,
    );
  if (!held) return incoming;
  checkSameBlock(held, incoming);
  const merged = held.omitted
    ? mergeIntoPartial(held, incoming, !removal)
    : mergeTexts(held, asPlaceholders(incoming));
  return unlessSame(held, withDetailsFrom(merged, held, incoming));
}

/** An import may fill in what a limit skipped or another archive lacked, but not what this store itself has removed. */
function mergeImported(held: BlockRecord | undefined, incoming: BlockRecord, removal?: Removal): BlockRecord {
  return merge(held, incoming, removal === 'own' ? removal : undefined);
}

/**
 * Drops from an archive's `older` block the failures that the `newer` one has disproved. That takes a cross-checked
 * answer of an Execution node, as a rewrite does. Otherwise it returns `older` itself, because the newer block may be a
 * faulty node's empty reply.
 */
export function stillTrue(older: BlockRecord, newer: BlockRecord | undefined): BlockRecord {
  if (!newer?.crossChecked || newer.source !== 'execution' || newer.state === 'placeholder') return older;
  const failed = new Map(knownFailures(newer).map(({ index, transactionId }) => [index, transactionId]));
  const hasFailed = ({ index, transactionId }: Omission): boolean =>
    failed.get(index) === transactionId || !knowsOutcome(newer, index);
  if (knownFailures(older).every(hasFailed)) return older;
  return { ...older, errors: older.errors.filter(hasFailed), omitted: older.omitted?.filter(hasFailed) };
}

/** Turns omissions into placeholder entries: the failure is known, but its text is not. */
function asPlaceholders(block: BlockRecord): BlockRecord {
  if (!block.omitted) return block;
  const omitted = block.omitted.map(({ transactionId, index }) => placeholderEntry(transactionId, index));
  return blockRecord(block, findings([...block.errors, ...omitted], block.unknownOutcomes), {
    ...block,
    cause: 'an archive lacks some texts',
  });
}

function mergeIntoPartial(held: BlockRecord, incoming: BlockRecord, mayRestore: boolean): BlockRecord {
  const whole = asPlaceholders(held);
  const merged = mergeTexts(whole, asPlaceholders(incoming));
  if (merged === whole) return held;
  const barred = new Set(mayRestore ? [] : held.omitted?.map(({ index }) => index));
  const isKept = ({ placeholder, index }: Entry): boolean => !placeholder && !barred.has(index);
  const result = withOmissions(
    { ...held, crossChecked: merged.crossChecked, errors: merged.errors.filter(isKept) },
    merged.errors.filter((entry) => !isKept(entry)),
  );
  return unlessSame(held, result);
}

function mergeTexts(held: BlockRecord, incoming: BlockRecord): BlockRecord {
  if (!hasFindings(held)) {
    const addsSomething = hasFindings(incoming) || (incoming.cause ?? held.cause) !== held.cause;
    return addsSomething ? { ...incoming, timestamp: held.timestamp } : held;
  }

  const entries = new Map(held.errors.map((entry) => [entry.index, entry]));
  let gained = false;
  for (const entry of incoming.errors) {
    const kept = entries.get(entry.index);
    // Two transactions claim one index. Keeping either would report that the other did not fail.
    if (kept && kept.transactionId !== entry.transactionId) {
      const position = `index ${entry.index} of block ${held.height}`;
      throw publicRefusal(
        'conflict',
        `${position} holds transaction ${kept.transactionId}, not ${entry.transactionId}; only backfill --rewrite replaces it`,
      );
    }
    if (kept && (!kept.placeholder || entry.placeholder)) continue;
    entries.set(entry.index, entry);
    gained = true;
  }
  const unknown = held.unknownOutcomes?.filter(({ index }) => !knowsOutcome(incoming, index));
  gained ||= unknown?.length !== held.unknownOutcomes?.length;
  const sameFailures = entries.size === held.errors.length;
  const crossChecked =
    (held.crossChecked && sameFailures) || (incoming.crossChecked && entries.size === incoming.errors.length);
  if (!gained && crossChecked === held.crossChecked) return held;

  return blockRecord(held, findings([...entries.values()], unknown), {
    source: gained && held.state === 'placeholder' ? incoming.source : held.source,
    crossChecked,
    cause: incoming.cause ?? held.cause,
  });
}

/** The mode of `backfill --rewrite`: a complete block takes the place of whatever is held. */
export function replace(
  held: BlockRecord | undefined,
  incoming: BlockRecord,
  removal?: Removal,
): BlockRecord {
  const coversHeld = knownFailures(held).every(({ index }) => knowsOutcome(incoming, index));
  if (incoming.state !== 'complete' || !coversHeld) return merge(held, incoming, removal);
  if (!held) return incoming;
  checkSameBlock(held, incoming);
  const crossChecked =
    incoming.crossChecked || (held.crossChecked && hasSameFailures(held.errors, incoming.errors));
  return unlessSame(held, withDetailsFrom({ ...incoming, crossChecked }, incoming, held));
}

/**
 * Takes only the details of `incoming`, which was read from the store a while ago: what a rewrite
 * or a rewind has removed since then must not come back with them.
 */
export function addAccounts(held: BlockRecord | undefined, incoming: BlockRecord): BlockRecord {
  if (held?.id !== incoming.id)
    throw new TxErrorsError('unknown_block', `block ${incoming.id} is not held, so it takes no accounts`);
  return unlessSame(held, withDetailsFrom(held, held, incoming));
}

/**
 * Adds a witness's list of failures to a block that must still be held. The block becomes cross-checked if the lists
 * agree, and gains any failure that it lacks.
 */
export function addWitness(
  held: BlockRecord | undefined,
  witness: BlockRecord,
  removal?: Removal,
): BlockRecord {
  if (held?.id !== witness.id)
    throw new TxErrorsError('unknown_block', `block ${witness.id} is not held, so it cannot be checked`);
  return merge(held, witness, removal);
}

/** Gives the block and its entries each detail from the first of `sources` that has it. */
function withDetailsFrom(block: BlockRecord, ...sources: BlockRecord[]): BlockRecord {
  const finders = sources.map(sameTransactionIn);
  const errors = block.errors.map((entry) => ({
    ...entry,
    ...FAILURE_DETAILS.pick(...finders.map((find) => find(entry))),
  }));
  // Unknown outcomes must not come back once they are known.
  const { unknownOutcomes: _, ...details } = BLOCK_DETAILS.pick(...sources) ?? {};
  const detailed = { ...block, ...details, errors };
  // A block has accounts for all of its entries or for none.
  const anyIndexed = sources.some(({ accountsIndexed }) => accountsIndexed);
  return anyIndexed ? withAccounts(detailed, ({ accounts }) => accounts) : detailed;
}

/** Details follow the transaction id, since a rewrite may move it. The index decides where an id occurs twice. */
function sameTransactionIn({ errors }: BlockRecord): (entry: Entry) => Entry | undefined {
  const byIndex = new Map(errors.map((entry) => [entry.index, entry]));
  const byId = new Map(errors.map((entry) => [entry.transactionId, entry]));
  return ({ index, transactionId }) =>
    byIndex.get(index)?.transactionId === transactionId ? byIndex.get(index) : byId.get(transactionId);
}

/** Callers tell by identity that nothing has changed. */
function unlessSame(held: BlockRecord, result: BlockRecord): BlockRecord {
  return isDeepStrictEqual(result, held) ? held : result;
}

function checkSameBlock(held: BlockRecord, incoming: BlockRecord): void {
  if (held.id !== incoming.id) {
    throw publicRefusal(
      'conflict',
      `height ${held.height} holds block ${held.id}, not ${incoming.id}; another network needs a store of its own`,
    );
  }
}
