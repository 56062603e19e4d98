import { expect } from '@jest/globals';
import { executionClient } from '../support/grpc.js';
import { readStream } from '../support/stream.js';

const TEXTS = ['%', 'a_b', "n't {", '\\', 'a\0b', 'éclair', '😀', 'no such text'];
const refusal = ({ code, details }) => ({ code, details });

/** A cursor belongs to one store. */
export const withoutCursor = (body) => ({
  ...body,
  cursor: undefined,
  next_cursor: Boolean(body.next_cursor),
});

/** What a status says of the store, and not of the process. */
export const factsIn = (status) => ({
  ...status,
  mode: undefined,
  indexers: undefined,
  execution_nodes: undefined,
});

/** What a server says about these blocks on every read route, by question. */
export async function answersAt(server, blocks) {
  const grpc = executionClient(server.rpcAddress);
  const answers = { status: factsIn(await server.status()) };
  const ask = async (path) => (answers[path] = await server.get(`/v1/${path}`));
  const list = async (route, parameters = {}) => {
    const query = new URLSearchParams(parameters);
    const pages = (answers[`${route}?${query}`] = []);
    do {
      const { status, body } = await server.get(`/v1/${route}?${query}`);
      expect({ status, body }).toMatchObject({ status: 200 });
      pages.push(withoutCursor(body));
      query.set('cursor', body.next_cursor);
    } while (pages.at(-1).next_cursor);
    return pages;
  };

  for (const { id, height } of blocks) {
    await ask(`blocks/${height}/transaction_errors`);
    await ask(`blocks/${id}/transaction_errors/1`);
    answers[`grpc ${height}`] = await grpc.byBlock(id).catch(refusal);
    answers[`grpc ${height} 1`] = await grpc.byIndex(id, 1).catch(refusal);
  }
  const entries = (await list('transaction_errors', { limit: 4 })).flatMap(({ errors }) => errors);
  for (const { block_id: block, transaction_id: transaction } of [entries[0], entries.at(-1)]) {
    await ask(`blocks/${block}/transaction_errors`);
    await ask(`blocks/${block}/transaction_errors/${transaction}`);
    await list(`transaction_errors/${transaction}`, { limit: 1 });
    answers[`grpc ${transaction}`] = await grpc.byId(block, transaction).catch(refusal);
  }

  const { contract } = entries.find((entry) => entry.contract) ?? {};
  const { payer, group_id: group, block_timestamp: time } = entries.findLast((entry) => entry.payer);
  const filters = [
    {},
    { error_code: 1101 },
    { account: payer },
    { group_id: group },
    { end_time: time },
    { start_height: blocks[3].height, end_height: blocks.at(-2).height },
    ...(contract ? [{ contract }, { contract: contract.split('.')[1], error_code: 1101 }] : []),
  ];
  for (const filter of filters)
    for (const route of ['transaction_errors', 'error_groups', 'error_counts']) await list(route, filter);
  for (const q of TEXTS) await list('transaction_errors', { q });
  await list('transaction_errors', { order: 'asc', limit: 7, max_message_length: 20 });
  await list('transaction_errors', { transaction_id: entries[0].transaction_id });
  for (const order of ['count', 'first_seen', 'last_seen']) await list('error_groups', { order, limit: 5 });
  for (const interval of ['1m', '1d']) await list('error_counts', { interval });
  await list('export');

  for (const subject of ['errors', 'blocks']) {
    const frames = await readStream(server, { subject, start_from: blocks[0].height, ignore_live: true });
    expect(frames.at(-1).type).toBe('end');
    answers[`stream of ${subject}`] = frames.map(withoutCursor);
  }
  return answers;
}
