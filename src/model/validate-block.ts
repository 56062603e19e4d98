import { isAddress, isId, MAX_INDEX, ZERO_ID } from './ids.js';
import {
  accountsIn,
  knowsFailures,
  PLACEHOLDER_TEXT,
  type BlockRecord,
  type Entry,
  type Omission,
} from './records.js';

/** Why the block would not read back as given, if it would not. */
export function validateBlock(block: BlockRecord, height: number): string | undefined {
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
  const areValid = accountsIn(entry).every(isAddress);
  return areValid ? undefined : 'has an address that is not 16 lower-case hex digits';
}
