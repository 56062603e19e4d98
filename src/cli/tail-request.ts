import { invalidArgument } from '../base/errors.js';
import { flagOf, type Config } from '../config/options.js';
import { itemsOf } from '../config/value-types.js';
import { parseMoment } from '../model/query/range.js';
import { parseFilter } from '../model/query/search-query.js';
import type { StreamBound, StreamFilter, StreamRequest } from '../model/schema/stream.js';
import type { Invocation } from './invocation.js';
import { complain } from './terminal.js';

const BOUND_OPTIONS = {
  start: ['startFrom', 'startHeight', 'startTime'],
  end: ['readUntil', 'endHeight', 'endTime'],
} as const;

/** The server clamps an offset to the root of the first spork, so this one means "from the beginning". */
const OLDEST = -Number.MAX_SAFE_INTEGER;

/** Builds the stream request from the flags of `tail`. */
export function tailRequest(invocation: Invocation): StreamRequest {
  const { subject, ignoreLive, skipPruned, cursor, json } = invocation.config;
  return {
    subject,
    start_from: boundIn(invocation, 'start'),
    read_until: boundIn(invocation, 'end'),
    ignore_live: ignoreLive,
    ...selectionIn(invocation.config),
    cursor,
    report_filled: true,
    // An older server refuses a field that it does not know.
    skip_pruned: skipPruned || undefined,
    // A line shows only what is derived from the message, and one message can be megabytes.
    max_message_length: json ? undefined : 0,
  };
}

function boundIn({ config, isGiven, isTyped }: Invocation, edge: 'start' | 'end'): StreamBound | undefined {
  const names = BOUND_OPTIONS[edge];
  const [name, other] = names.filter(names.some(isTyped) ? isTyped : isGiven);
  if (!name) return undefined;
  const [flag, value] = [`--${flagOf(name)}`, config[name]];
  if (other) throw invalidArgument(`a stream has one ${edge}; give ${flag} or --${flagOf(other)}, not both`);
  // The bound may be meant for a `serve` that shares the config file or the environment.
  if (!isTyped(name)) complain(`note: ${flag} is ${value}, from the environment or --config`);
  // A time is validated here, because the stream would take a bare number for a height.
  if (name.endsWith('Time')) parseMoment(String(value), flag, edge);
  // To these flags 0 is height 0, but to the stream it is the head, or no end.
  if (value !== 0) return value;
  if (edge === 'start') return OLDEST;
  throw invalidArgument('a stream cannot end at height 0; give a higher --end-height, or use get 0');
}

function selectionIn(config: Config): Pick<StreamRequest, 'filters' | 'filter_op'> {
  const { filter = [], filterOp, errorCode, contract, account, groupId, q, transactionId } = config;
  // This refuses a contract name without its address, for which a stream would silently match nothing.
  parseFilter({ contract });
  const equals = (field: StreamFilter['field'], value: string | undefined): StreamFilter[] =>
    value === undefined ? [] : [{ field, value }];
  const others: StreamFilter[] = [
    ...filter,
    ...equals('error_code', errorCode),
    ...equals('contracts', contract),
    ...equals('account', account),
    ...equals('group_id', groupId),
  ];
  if (q) others.push({ field: 'error_message', operator: 'contains', value: q, ignore_case: true });
  const ids = [...new Set(itemsOf(transactionId ?? ''))];
  if (transactionId !== undefined && ids.length === 0)
    throw invalidArgument('--transaction-id lists no id; give one, or leave it out');
  if (ids.length > 1 && others.length > 0 && filterOp === 'and') {
    throw invalidArgument(
      'a stream joins all its filters in one way, so several ids in --transaction-id go with other filters only under --filter-op or',
    );
  }
  return {
    filters: [...others, ...ids.flatMap((id) => equals('transaction_id', id))],
    filter_op: ids.length > 1 ? 'or' : filterOp,
  };
}
