import type { Accounts, BlockDetails, FailureDetails, UnknownOutcome } from './details.js';
import { ZERO_ID, type Address, type BlockHeader, type Id, type TransactionRef } from './ids.js';

/** What a placeholder entry reads. A real message may read the same: only the flag tells them apart. */
export const PLACEHOLDER_TEXT = 'failed';

/** One failed transaction. */
export interface Entry extends FailureDetails {
  readonly transactionId: Id;
  /** Its position among all transactions of the block. */
  readonly index: number;
  /** Well-formed Unicode, never empty. */
  readonly errorMessage: string;
  /** The Execution node that gave the text, or the zero id. */
  readonly executorId: Id;
  /** The transaction is known to have failed, but not why. Implies `failed` and the zero id. */
  readonly placeholder: boolean;
}

/** The failures that a node has found in a block, and the transactions about which it cannot say. */
export type Findings = Entry[] & Pick<BlockDetails, 'unknownOutcomes'>;

/** What is left of an entry that was removed. */
export type Omission = Pick<Entry, 'transactionId' | 'index'>;

export type BlockState = 'complete' | 'placeholder' | 'partial';

/** Why a height lacks some or all of its block: this store removed it, an imported store did, or a limit skipped it. */
export type Removal = 'own' | 'inherited' | 'skipped';

export type BlockSource = 'execution' | 'access' | 'import';

export interface BlockInfo extends BlockHeader, BlockDetails {
  /**
   * `complete`: every failure is held with its text; there may be none.
   * `placeholder`: some entries lack their text, or it is not known of every user transaction whether it failed.
   * `partial`: every failure is known, but some were removed. The others have their texts.
   */
  readonly state: BlockState;
  readonly source: BlockSource;
  /** The list of failed transactions was confirmed by a second source. */
  readonly crossChecked: boolean;
  /** Why a placeholder is one, in a short line for people. Absent on complete blocks. */
  readonly cause?: string;
  /** The block's failures are known, and each has its accounts. */
  readonly accountsIndexed?: true;
}

/** A block without its entries. */
export interface BlockSummary extends BlockInfo {
  /** The number of entries, placeholders included. */
  readonly failures: number;
}

export interface BlockRecord extends BlockInfo {
  /** By ascending index. */
  readonly errors: readonly Entry[];
  /** Present if, and only if, it is partial. By ascending index. */
  readonly omitted?: readonly Omission[];
}

/** A record that can be built field by field. */
export type Unfinished<Record> = { -readonly [Name in keyof Record]: Record[Name] };

/** An entry together with its block. */
export interface Failure extends Entry {
  readonly block: BlockHeader;
}

/** What a lookup by transaction id gives. If no node has the block, only what the result shows of its place is known. */
export interface LookupFailure extends Omit<Entry, 'index'> {
  readonly index: number | undefined;
  readonly block: Partial<BlockHeader>;
}

export function hasHeader(failure: LookupFailure): failure is Failure {
  return failure.block.timestamp !== undefined;
}

export function placeholderEntry(transactionId: Id, index: number): Entry {
  return { transactionId, index, errorMessage: PLACEHOLDER_TEXT, executorId: ZERO_ID, placeholder: true };
}

export function failureOf(entry: Entry, block: BlockHeader): Failure {
  return { block: headerOf(block), ...entry };
}

export function headerOf({ id, height, timestamp }: BlockHeader): BlockHeader {
  return { id, height, timestamp };
}

export function findings(entries: Entry[], unknownOutcomes: readonly UnknownOutcome[] | undefined): Findings {
  return unknownOutcomes?.length ? Object.assign(entries, { unknownOutcomes }) : entries;
}

/** False for a placeholder about which no node has said anything. */
export function hasFindings(block: BlockRecord | BlockSummary): boolean {
  const failures = 'errors' in block ? block.errors.length : block.failures;
  return block.state !== 'placeholder' || failures > 0 || block.unknownOutcomes !== undefined;
}

/** That keeps a block a placeholder. An unknown system transaction does not, or no early spork could be complete. */
export function hasUnknownUserOutcome({ unknownOutcomes }: Pick<BlockDetails, 'unknownOutcomes'>): boolean {
  return unknownOutcomes?.some(({ transactionId }) => transactionId) ?? false;
}

/** Whether the entries and omissions name every failed transaction that a node can name. */
export function knowsFailures(block: BlockRecord | BlockSummary): boolean {
  return hasFindings(block) && !hasUnknownUserOutcome(block);
}

/** Whether the block would name this transaction if it had failed. Only then may anyone say "did not fail". */
export function knowsOutcome(block: BlockRecord | BlockSummary, transaction: TransactionRef): boolean {
  const isMeant = ({ index, transactionId }: UnknownOutcome): boolean =>
    typeof transaction === 'number'
      ? transaction === index || (!transactionId && transaction > index)
      : transaction === transactionId;
  return hasFindings(block) && !block.unknownOutcomes?.some(isMeant);
}

/** The failed transactions that a block names: its entries, and then its omissions. */
export function knownFailures(block: BlockRecord | undefined): Omission[] {
  return [...(block?.errors ?? []), ...(block?.omitted ?? [])];
}

/** Gives every entry its accounts. If any are not known, the block is given back with none. */
export function withAccounts(
  block: BlockRecord,
  accountsOf: (entry: Entry) => Accounts | undefined,
): BlockRecord {
  const errors = block.errors.map((entry) => ({ ...entry, accounts: accountsOf(entry) }));
  const hasAll = knowsFailures(block) && errors.every(({ accounts }) => accounts);
  return hasAll ? { ...block, errors, accountsIndexed: true } : withoutAccounts(block);
}

export function withoutAccounts({ accountsIndexed: _, ...block }: BlockRecord): BlockRecord {
  return { ...block, errors: block.errors.map(({ accounts: _, ...entry }) => entry) };
}

/** Lists each account of the entry once, whatever its roles. */
export function accountsIn({ accounts }: Entry): Address[] {
  return accounts ? [...new Set([accounts.payer, accounts.proposer, ...accounts.authorizers])] : [];
}

export function entriesByIndex(block: BlockRecord | undefined): Map<number, Entry> {
  return new Map(block?.errors.map((entry) => [entry.index, entry]));
}

/** Compares two entries at one index, apart from their details. */
export function isSameEntry(a: Entry, b: Entry): boolean {
  return (
    a.transactionId === b.transactionId &&
    a.placeholder === b.placeholder &&
    a.executorId === b.executorId &&
    a.errorMessage === b.errorMessage
  );
}

/** Whether two lists, both by ascending index, name the same failed transactions. */
export function hasSameFailures(some: readonly Omission[], others: readonly Omission[]): boolean {
  const isSame = ({ index, transactionId }: Omission, position: number): boolean =>
    others[position]?.index === index && others[position].transactionId === transactionId;
  return some.length === others.length && some.every(isSame);
}

/** Turns the entries that do not pass into omissions. Undefined if none passes. The block must not be a placeholder. */
export function keepingOnly(block: BlockRecord, isKept: (entry: Entry) => boolean): BlockRecord | undefined {
  const errors = block.errors.filter(isKept);
  if (errors.length === 0) return undefined;
  if (errors.length === block.errors.length) return block;
  const kept = new Set(errors);
  const dropped = block.errors.filter((entry) => !kept.has(entry));
  return withOmissions({ ...block, errors }, [...(block.omitted ?? []), ...dropped]);
}

/** Sets a block's omissions, and the state that follows from them. Its entries must all have their texts. */
export function withOmissions(
  { omitted: _, cause: __, ...block }: BlockRecord,
  omissions: readonly Omission[],
): BlockRecord {
  if (omissions.length === 0) return { ...block, state: 'complete' };
  const omitted = omissions.map(({ transactionId, index }) => ({ transactionId, index }));
  return { ...block, state: 'partial', omitted: omitted.sort((a, b) => a.index - b.index) };
}

export interface Provenance {
  readonly source: BlockSource;
  readonly crossChecked?: boolean;
  /** Kept only if the block turns out to be a placeholder. */
  readonly cause?: string;
}

/** Builds a block whose state follows from its entries. `undefined` entries mean "not known". */
export function blockRecord(
  { id, height, timestamp }: BlockHeader,
  entries: (readonly Entry[] & Pick<Findings, 'unknownOutcomes'>) | undefined,
  { source, crossChecked = false, cause }: Provenance,
): BlockRecord {
  const errors = entries?.toSorted((a, b) => a.index - b.index) ?? [];
  const isWhole =
    entries !== undefined && !entries.some((entry) => entry.placeholder) && !hasUnknownUserOutcome(entries);
  const state = isWhole ? 'complete' : 'placeholder';
  const block: Unfinished<BlockRecord> = { id, height, timestamp, source, crossChecked, errors, state };
  if (entries?.unknownOutcomes) block.unknownOutcomes = entries.unknownOutcomes;
  return cause && !isWhole ? { cause, ...block } : block;
}
