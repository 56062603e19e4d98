import { fileURLToPath } from 'node:url';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { onCleanup } from '../../test/support/cleanup.js';

const PROTO = fileURLToPath(new URL('../../proto/flow/execution.proto', import.meta.url));
const { ExecutionAPI } = loadPackageDefinition(loadSync(PROTO, { keepCase: true, defaults: true })).flow
  .execution;

const bytes = (id) => Buffer.from(id, 'hex');

/** A plain grpc-js client of the three error-message calls. */
export function executionClient(address) {
  const options = { 'grpc.max_receive_message_length': -1, 'grpc.enable_http_proxy': 0 };
  const client = new ExecutionAPI(address, credentials.createInsecure(), options);
  onCleanup(() => client.close());
  const call = (method, request) =>
    new Promise((resolve, reject) =>
      client[method](request, (error, reply) => (error ? reject(error) : resolve(reply))),
    );
  const single = (reply) => ({
    transactionId: reply.transaction_id.toString('hex'),
    errorMessage: reply.error_message,
  });
  return {
    call,
    async byBlock(id) {
      const { results } = await call('GetTransactionErrorMessagesByBlockID', { block_id: bytes(id) });
      return results.map((result) => ({ ...single(result), index: result.index }));
    },
    byId: (id, transactionId) =>
      call('GetTransactionErrorMessage', { block_id: bytes(id), transaction_id: bytes(transactionId) }).then(
        single,
      ),
    byIndex: (id, index) =>
      call('GetTransactionErrorMessageByIndex', { block_id: bytes(id), index }).then(single),
  };
}
