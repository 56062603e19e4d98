// grpc-js with one method and a fixed reply.
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { flowService } from '../../dist/nodes/rpc/protos.js';
import { options, print } from './options.js';

const reply = { transaction_id: Buffer.alloc(32), error_message: Buffer.alloc(options.bytes, 'x') };
const server = new Server({ 'grpc.enable_channelz': 0 });
server.addService(flowService('flow.execution.ExecutionAPI'), {
  GetTransactionErrorMessage: (_call, respond) => respond(null, reply),
});
server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  print({ address: `127.0.0.1:${port}` });
});
