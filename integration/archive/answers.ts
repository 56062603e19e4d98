import { expect } from '@jest/globals';
import { count, headerAt, idOf } from '../../test/store/blocks.js';
import { executionClient } from '../support/grpc.js';
import { readStream, serveHistoric } from '../support/stream.js';
import { SCENE_HEIGHTS, transactionAt } from './stores.js';

const { from, to } = SCENE_HEIGHTS;

/** What a server of this store says about the scene, on every route. */
export async function answersOf(datadir) {
  const server = await serveHistoric(datadir, { indexAccounts: true });
  const grpc = executionClient(server.rpcAddress);
  const answers = {};
  const ask = async (path) => (answers[path] = await server.get(path));
  const refusal = ({ code, details }) => ({ code, details });
  for (const height of count(to - from + 3, from - 1)) {
    const { id } = headerAt(height);
    for (const tail of [`${height}/transaction_errors`, `${id}/transaction_errors/1`])
      await ask(`/v1/blocks/${tail}`);
    answers[`grpc ${height}`] = await grpc.byBlock(id).catch(refusal);
  }
  for (const index of [0, 1, 2]) {
    const [{ id }, transaction] = [headerAt(9998), transactionAt(9998, index)];
    await ask(`/v1/transaction_errors/${transaction}`);
    answers[`grpc id ${index}`] = await grpc.byId(id, transaction).catch(refusal);
    answers[`grpc index ${index}`] = await grpc.byIndex(id, index).catch(refusal);
  }
  const { payer } = answers['/v1/blocks/9993/transaction_errors'].body.errors[0];
  for (const query of ['', '?error_code=1101', `?account=${payer}`]) {
    for (const route of ['transaction_errors', 'error_groups', 'error_counts'])
      expect((await ask(`/v1/${route}${query}`)).status).toBe(200);
  }
  for (const path of [
    'status',
    'export',
    'transaction_errors?q=%C3%A9',
    `transaction_errors/${idOf('system transaction')}`,
  ])
    expect((await ask(`/v1/${path}`)).status).toBe(200);
  for (const subject of ['errors', 'blocks']) {
    const frames = await readStream(server, { subject, start_from: from, ignore_live: true });
    expect(frames.at(-1).type).toBe('end');
    // A cursor belongs to one store.
    answers[subject] = frames.map((frame) => ({ ...frame, cursor: undefined }));
  }
  await server.close();
  return answers;
}
