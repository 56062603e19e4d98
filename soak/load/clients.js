import { promisify } from 'node:util';
import { Client, credentials, status as Status } from '@grpc/grpc-js';
import { resultService } from '../../dist/devnet/index.js';
import { flowService } from '../../dist/nodes/rpc/protos.js';
import { PATIENCE_MS } from '../support/waiting.js';

function grpcCaller(address, methods) {
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  const unary = promisify(client.makeUnaryRequest.bind(client));
  async function call(name, request) {
    const { path, requestSerialize, responseDeserialize } = methods[name];
    const options = { deadline: Date.now() + PATIENCE_MS };
    return unary(path, requestSerialize, responseDeserialize, request, options).catch((error) => {
      // As the reasons of REST read.
      throw Object.assign(error, { code: Status[error.code].toLowerCase() });
    });
  }
  return Object.assign(call, { close: () => client.close() });
}

/** New connections to every listener of a server. */
export function connect({ client, addresses }) {
  const execution = grpcCaller(addresses.grpc, flowService('flow.execution.ExecutionAPI'));
  const gateway = grpcCaller(addresses.gateway_grpc, resultService());
  return { client, addresses, execution, gateway, close: () => (execution.close(), gateway.close()) };
}
