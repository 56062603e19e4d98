import { isObject, type JsonObject } from '../../base/json.js';
import { isAddress, isId, MAX_INDEX, ZERO_ID } from '../../model/ids.js';
import {
  PLACEHOLDER_TEXT,
  type BlockRecord,
  type Entry,
  type Omission,
  type Unfinished,
} from '../../model/records.js';
import type { ArchivedBlock, ArchivedEntry } from '../../model/schema/archive.js';

const HEIGHT = /^(0|[1-9]\d{0,15})$/;
const USUAL_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/;
const STATES = ['complete', 'placeholder', 'partial'] as const;
const SOURCES = ['execution', 'access', 'import'] as const;

/** The fields keep one order, so that equal blocks give equal bytes. */
export function encodeBlock(block: BlockRecord): ArchivedBlock {
  return {
    block_height: String(block.height),
    block_id: block.id,
    block_timestamp: block.timestamp.toISOString(),
    state: block.state,
    source: block.source,
    cross_checked: block.crossChecked,
    accounts_indexed: block.accountsIndexed === true,
    cause: block.cause,
    errors: block.errors.map(encodeEntry),
    omitted: block.omitted?.map(({ index, transactionId }) => ({ index, transaction_id: transactionId })),
  };
}

function encodeEntry(entry: Entry): ArchivedEntry {
  return {
    index: entry.index,
    transaction_id: entry.transactionId,
    error_message: entry.errorMessage,
    executor_id: entry.executorId,
    placeholder: entry.placeholder,
    payer: entry.accounts?.payer,
    proposer: entry.accounts?.proposer,
    authorizers: entry.accounts && [...entry.accounts.authorizers],
  };
}

/** Takes only what a store would take, and throws an `Error` that names the field at fault. */
export function decodeBlock(value: unknown): BlockRecord {
  demand(isObject(value), 'the block');
  const height = Number(matching(HEIGHT, value.block_height, 'block_height'));
  demand(Number.isSafeInteger(height), 'block_height');
  const timestamp = timeIn(value.block_timestamp, 'block_timestamp');
  const hasAccounts = flag(value.accounts_indexed, 'accounts_indexed');
  const block: Unfinished<BlockRecord> = {
    id: idIn(value.block_id, 'block_id'),
    height,
    timestamp,
    state: choice(STATES, value.state, 'state'),
    source: choice(SOURCES, value.source, 'source'),
    crossChecked: flag(value.cross_checked, 'cross_checked'),
    errors: byIndex(value.errors, 'errors', (entry) => decodeEntry(entry, hasAccounts)),
  };
  if (hasAccounts) block.accountsIndexed = true;
  if (value.cause !== undefined) block.cause = text(value.cause, 'cause');
  if (value.omitted !== undefined) block.omitted = byIndex(value.omitted, 'omitted', decodeFailure);
  demand(fitsItsState(block), 'state');
  return block;
}

function fitsItsState({ state, errors, omitted, cause, accountsIndexed }: BlockRecord): boolean {
  const lacksTexts = errors.some(({ placeholder }) => placeholder);
  if (state === 'complete') return !omitted && !lacksTexts && cause === undefined;
  if (state === 'placeholder') return !omitted && (errors.length > 0 ? lacksTexts : !accountsIndexed);
  const kept = new Set(errors.map(({ index }) => index));
  return (
    omitted !== undefined &&
    omitted.length > 0 &&
    !lacksTexts &&
    !omitted.some(({ index }) => kept.has(index))
  );
}

function decodeFailure({ index, transaction_id }: JsonObject): Omission {
  demand(typeof index === 'number' && Number.isInteger(index) && index >= 0 && index <= MAX_INDEX, 'index');
  return { index, transactionId: idIn(transaction_id, 'transaction_id') };
}

function decodeEntry(value: JsonObject, hasAccounts: boolean): Entry {
  const { index, transactionId } = decodeFailure(value);
  const entry: Entry = {
    transactionId,
    index,
    errorMessage: text(value.error_message, 'error_message'),
    executorId: idIn(value.executor_id, 'executor_id'),
    placeholder: flag(value.placeholder, 'placeholder'),
  };
  const isBare = entry.errorMessage === PLACEHOLDER_TEXT && entry.executorId === ZERO_ID;
  demand(isBare || !entry.placeholder, 'placeholder');
  if (!hasAccounts) return entry;
  demand(Array.isArray(value.authorizers), 'authorizers');
  const accounts = {
    payer: addressIn(value.payer, 'payer'),
    proposer: addressIn(value.proposer, 'proposer'),
    authorizers: value.authorizers.map((address) => addressIn(address, 'authorizers')),
  };
  return { accounts, ...entry };
}

function byIndex<Item extends { index: number }>(
  value: unknown,
  name: string,
  decode: (item: JsonObject) => Item,
): Item[] {
  demand(Array.isArray(value), name);
  let previous = -1;
  return value.map((given: unknown) => {
    demand(isObject(given), name);
    const item = decode(given);
    demand(item.index > previous, `the order of ${name}`);
    previous = item.index;
    return item;
  });
}

function matching(pattern: RegExp, value: unknown, name: string): string {
  demand(typeof value === 'string' && pattern.test(value), name);
  return value;
}

function idIn(value: unknown, name: string): string {
  demand(typeof value === 'string' && isId(value), name);
  return value;
}

function addressIn(value: unknown, name: string): string {
  demand(typeof value === 'string' && isAddress(value), name);
  return value;
}

/** Only as `toISOString` writes it. In the usual shape, all that `Date` would let pass is a day that runs over. */
function timeIn(value: unknown, name: string): Date {
  demand(typeof value === 'string', name);
  const time = new Date(value);
  demand(
    USUAL_TIME.test(value) ? time.getUTCDate() === Number(value.slice(8, 10)) : time.toJSON() === value,
    name,
  );
  return time;
}

function text(value: unknown, name: string): string {
  demand(typeof value === 'string' && value !== '' && value.isWellFormed(), name);
  return value;
}

function flag(value: unknown, name: string): boolean {
  demand(typeof value === 'boolean', name);
  return value;
}

function choice<Choice>(choices: readonly Choice[], value: unknown, name: string): Choice {
  const found = choices.find((candidate) => candidate === value);
  demand(found !== undefined, name);
  return found;
}

function demand(isValid: boolean, name: string): asserts isValid {
  if (!isValid) throw new Error(`${name} is invalid`);
}
