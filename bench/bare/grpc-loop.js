// The calls of a backfill on grpc-js and nothing else: headers by subscription, and one call for each block.
import { credentials, makeGenericClientConstructor } from '@grpc/grpc-js';
import { flowService } from '../../dist/nodes/rpc/protos.js';
import { options, print } from './options.js';

const { access, execution, from, to, inFlight } = options;

function clientOf(service, address) {
  const Client = makeGenericClientConstructor(flowService(service), service);
  return new Client(address, credentials.createInsecure(), {
    'grpc.enable_channelz': 0,
    'grpc.enable_http_proxy': 0,
  });
}

const node = clientOf('flow.execution.ExecutionAPI', execution);
const headers = clientOf('flow.access.AccessAPI', access).SubscribeBlockHeadersFromStartHeight({
  start_block_height: from,
  block_status: 2,
});
let [running, answered, failures] = [0, 0, 0];

headers.on('data', ({ header }) => {
  if (++running === inFlight) headers.pause();
  const call = { deadline: Date.now() + 3000 };
  node.GetTransactionErrorMessagesByBlockID({ block_id: header.id }, call, (error, reply) => {
    if (error) throw error;
    failures += reply.results.length;
    running--;
    headers.resume();
    if (++answered <= to - from) return;
    print({ failures });
    process.exit();
  });
});
