import { status as Status } from '@grpc/grpc-js';
import { BY_BLOCK, RESULTS, SUBSCRIBE } from '../../test/support/methods.js';
import { headerReply } from '../support/network.js';
import { wordedAs } from './oracle.js';

const [FINALIZED, SEALED] = [2, 4];

const bytes = (id) => Buffer.from(id, 'hex');

/*
 * Each kind gives a fault of the simulated network for a call, or nothing where it does not apply. It is given
 * `{ method, block, random, plan, chain, isAccess, ended }`; `block` is the one that the call names, if any.
 */

const OF_ANY_NODE = {
  // Beside a witness the deadlines are long, so there a hang lasts as long as its episode.
  hang: ({ plan, isAccess, ended }) => (plan.witness && !isAccess ? { until: ended } : 'hang'),
  'late reply': ({ random }) => ({ delayMs: random.between(1, 40) }),
  garbage: () => 'garbage',
  'error status': ({ random }) => ({
    status: random.pick([Status.UNAVAILABLE, Status.INTERNAL, Status.UNKNOWN, Status.DEADLINE_EXCEEDED]),
  }),
  'block not found': ({ block }) => block && { status: Status.NOT_FOUND },
};

/** `edit` is given the block's true list. It needs a block with failures. */
const listWith =
  (edit) =>
  ({ method, block, random }) => {
    if (method !== BY_BLOCK || !block?.failures.length) return undefined;
    const results = edit(block.failures, random, block).map(({ transactionId, index, errorMessage }) => ({
      transaction_id: bytes(transactionId),
      index,
      error_message: Buffer.from(errorMessage),
    }));
    return { reply: { results } };
  };

const withOne = (change) =>
  listWith((failures, random) => {
    const chosen = random.pick(failures);
    return failures.flatMap((failure) => (failure === chosen ? change(failure, random) : failure));
  });

const OF_EXECUTION_NODES = {
  'method unimplemented': () => ({ status: Status.UNIMPLEMENTED }),
  'list with an index twice': withOne((failure) => [failure, { ...failure, errorMessage: 'invented' }]),
  'list with an empty text': withOne((failure) => ({ ...failure, errorMessage: '' })),
  'list with a short id': withOne((failure) => ({ ...failure, transactionId: 'abcd' })),
};

/** Well-formed, so only a witness can tell. */
const OMISSIONS = {
  'lie: list without one failure': withOne(() => []),
  'lie: empty list': listWith(() => []),
};

/** Between two Execution nodes a failure is believed, so only the Access node can tell these. */
const INVENTIONS = {
  'lie: list with a wrong id': withOne((failure, random) => ({ ...failure, transactionId: random.id() })),
  'lie: list with an invented failure': listWith((failures, random, { transactions }) => [
    ...failures,
    { transactionId: random.id(), index: transactions.length, errorMessage: 'invented' },
  ]),
};

/** `edit` is given the block's true results. */
const resultsWith =
  (edit) =>
  ({ method, block, random, plan }) => {
    if (method !== RESULTS || !block?.failures.length) return undefined;
    const results = block.transactions.map(({ id, index, statusCode }) => {
      const text = block.failures.find((failure) => failure.index === index)?.errorMessage ?? '';
      return {
        status: SEALED,
        status_code: statusCode,
        error_message: Buffer.from(text && plan.rewords ? wordedAs(text, random.between(1e6, 2e6)) : text),
        block_id: bytes(block.id),
        transaction_id: bytes(id),
      };
    });
    return { reply: { transaction_results: edit(results, random) } };
  };

const asSuccess = (result) => ({ ...result, status_code: 0, error_message: Buffer.alloc(0) });

const OF_THE_ACCESS_NODE = {
  'no results': resultsWith(() => []),
  'results not executed': resultsWith((results) =>
    results.map((result) => ({ ...asSuccess(result), status: FINALIZED })),
  ),
  'results of another block': resultsWith((results, random) =>
    results.map((result) => ({ ...asSuccess(result), block_id: bytes(random.id()) })),
  ),
  'results with only some texts': resultsWith((results, random) =>
    results.map((result) =>
      result.status_code && random.chance(0.5) ? { ...result, error_message: Buffer.from('failed') } : result,
    ),
  ),
  'header of another block'({ method, block, chain }) {
    const parent = block && chain.block(block.height - 1);
    if (!parent || !(method.startsWith('GetBlockHeaderBy') || method === SUBSCRIBE)) return undefined;
    const fault = headerReply(parent);
    return method === SUBSCRIBE ? { reply: { header: fault.reply.block } } : fault;
  },
};

const LIES_OF_THE_ACCESS_NODE = {
  'lie: results without failures': resultsWith((results) => results.map(asSuccess)),
};

export const BAD_REPLIES = {
  ...OF_ANY_NODE,
  ...OF_EXECUTION_NODES,
  ...OMISSIONS,
  ...INVENTIONS,
  ...OF_THE_ACCESS_NODE,
  ...LIES_OF_THE_ACCESS_NODE,
};

/** The kinds that the service must withstand under these settings. */
export function badRepliesFor({ witness }, isAccess) {
  const own = isAccess
    ? { ...OF_THE_ACCESS_NODE, ...(witness === 'execution data' && LIES_OF_THE_ACCESS_NODE) }
    : {
        ...OF_EXECUTION_NODES,
        ...(witness && OMISSIONS),
        ...(witness && witness !== 'last node' && INVENTIONS),
      };
  return Object.keys({ ...OF_ANY_NODE, ...own });
}
