import { credentials, makeClientConstructor } from '@grpc/grpc-js';
import { startDevnet } from '../../src/devnet/index.js';
import { flowService } from '../../src/nodes/rpc/protos.js';
import { onCleanup } from '../support/cleanup.js';

export const bytes = (id) => Buffer.from(id, 'hex');
export const hex = (buffer) => buffer.toString('hex');
export const UNKNOWN_ID = 'ee'.repeat(32);

export async function devnet(options) {
  const net = await startDevnet(options);
  onCleanup(() => net.close());
  return net;
}

function connect(service, node) {
  const Client = makeClientConstructor(flowService(service), service);
  const client = new Client(node.address, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
  });
  onCleanup(() => client.close());
  return {
    client,
    call: (method, request = {}) =>
      new Promise((resolve, reject) => {
        client[method](request, (error, reply) => (error ? reject(error) : resolve(reply)));
      }),
  };
}

export const executionClient = (node) => connect('flow.execution.ExecutionAPI', node);
export const accessClient = (node) => connect('flow.access.AccessAPI', node);

/** The status code that a call ends with. */
export const codeOf = (call) =>
  call.then(
    () => 0,
    (error) => error.code,
  );

/** `ended` gives the status code that the stream ends with. */
export function subscribe({ client }, height, blockStatus = 2) {
  const stream = client.SubscribeBlockHeadersFromStartHeight({
    start_block_height: height,
    block_status: blockStatus,
  });
  const heights = [];
  stream.on('data', ({ header }) => heights.push(header.height));
  const ended = new Promise((resolve) => {
    stream.on('error', (error) => resolve(error.code));
    stream.on('end', () => resolve(0));
  });
  return { stream, heights, ended };
}
