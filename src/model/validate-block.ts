import { BLOCK_DETAILS, FAILURE_DETAILS } from './details-record.js';
import { isId, MAX_INDEX, ZERO_ID } from './ids.js';
import {
  hasUnknownUserOutcome,
  knowsFailures,
  PLACEHOLDER_TEXT,
  type BlockRecord,
  type Entry,
  type Omission,
} from './records.js';

/** Says why a store must refuse the block: it contradicts itself, or would not read back as given. */
export function validateBlock(block: BlockRecord, height: number): string | undefined {
  if (block.height !== height || !Number.isSafeInteger(height) || height < 0) return 'its height is invalid';
  if (!isId(block.id)) return 'its id is not 64 lower-case hex digits';
  if (Number.isNaN(block.timestamp.getTime())) return 'its timestamp is invalid';
  if (block.accountsIndexed && !knowsFailures(block))
    return 'it has accounts, but its failures are not known';
  const detail = BLOCK_DETAILS.invalidProperty(block);
  if (detail) return `its ${detail} is invalid`;
  const { errors, omitted = [] } = block;
  for (const list of [errors, omitted]) {
    const odd = list.find((failure, position) => !isValidAfter(failure, list[position - 1]));
    if (odd) return `entry ${odd.index} has an id or an index that is invalid, repeated or out of order`;
  }
  for (const entry of errors) {
    const problem = validateEntry(entry, block);
    if (problem) return `entry ${entry.index} ${problem}`;
  }
  return fitsState(block) ? undefined : `its state is ${block.state}, which does not fit its entries`;
}

function isValidAfter({ index, transactionId }: Omission, previous: Omission | undefined): boolean {
  return (
    Number.isInteger(index) && index > (previous?.index ?? -1) && index <= MAX_INDEX && isId(transactionId)
  );
}

function validateEntry(entry: Entry, { accountsIndexed }: BlockRecord): string | undefined {
  const { executorId, errorMessage } = entry;
  if (!isId(executorId)) return 'has an executor id that is not 64 lower-case hex digits';
  if (errorMessage === '' || !errorMessage.isWellFormed()) return 'has an empty or ill-formed error_message';
  if (entry.placeholder && (errorMessage !== PLACEHOLDER_TEXT || executorId !== ZERO_ID))
    return 'is a placeholder, but has a text or an executor';
  if (!entry.accounts !== !accountsIndexed)
    return 'must have payer, proposer and authorizers if, and only if, its block has accounts indexed';
  const detail = FAILURE_DETAILS.invalidProperty(entry);
  return detail && `has an invalid ${detail}`;
}

function fitsState(block: BlockRecord): boolean {
  const { state, errors, omitted } = block;
  if (hasUnknownUserOutcome(block)) return state === 'placeholder' && !omitted;
  const lacksTexts = errors.some(({ placeholder }) => placeholder);
  if (state !== 'partial')
    return !omitted && (errors.length === 0 || lacksTexts === (state === 'placeholder'));
  if (!omitted?.length || errors.length === 0 || lacksTexts) return false;
  const kept = new Set(errors.map(({ index }) => index));
  return !omitted.some(({ index }) => kept.has(index));
}
