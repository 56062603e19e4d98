import { Client, credentials } from '@grpc/grpc-js';
import { ReplyBudget } from '../../src/api/replies/reply-budget.js';
import { resultService } from '../../src/devnet/index.js';
import { startGrpcGateway } from '../../src/gateway/grpc/server.js';
import { startRestGateway } from '../../src/gateway/rest/server.js';
import { fakeLookup } from '../../test/gateway/support.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { testContext } from '../../test/support/context.js';
import { serve, startNetwork } from './network.js';

/** A network whose Access node says `failed`, although its Execution node answers the service. */
export const startForgetfulNetwork = (options = {}) =>
  startNetwork({
    blocks: 2,
    failureRate: 0,
    executionNodes: [{ fault: { delayMs: 0 } }],
    ...options,
    access: { mode: 'local', ...options.access },
  });

/** The whole service, with both gateways. */
export async function serveGateway(net, config = {}, hooks = {}) {
  const addresses = { gatewayRpcAddr: '127.0.0.1:0', gatewayRestAddr: '127.0.0.1:0' };
  const server = await serve(net, { ...addresses, accessRestUrl: net.access.restUrl, ...config }, hooks);
  return { ...server, gatewayUrl: `http://${server.gatewayRestAddress}` };
}

async function startAlone(
  start,
  node,
  { lookup = fakeLookup(), maxReplyBytes = 2 ** 27, clock, accessHeaders } = {},
) {
  const address = { host: '127.0.0.1', port: 0 };
  const context = testContext(clock);
  const budget = new ReplyBudget(context);
  const listener = await start(node, { address, lookup, maxReplyBytes, accessHeaders, budget, context });
  onCleanup(() => listener.close());
  return { ...listener, lookup, url: `http://${listener.address}` };
}

/** One gateway alone, with a lookup that knows one failure, for tests that script the node themselves. */
export const grpcGatewayTo = (port, options, tls = {}) =>
  startAlone(startGrpcGateway, { host: '127.0.0.1', port, tls: false, ...tls }, options);
export const restGatewayTo = (url, options) => startAlone(startRestGateway, new URL(url), options);

/** A grpc-js client of the methods that return results. `raw` gives a reply's bytes. */
export function resultClient(address, options = {}) {
  const client = new Client(address, credentials.createInsecure(), {
    'grpc.max_receive_message_length': -1,
    'grpc.enable_http_proxy': 0,
    ...options,
  });
  onCleanup(() => client.close());
  const methods = resultService();
  const raw = (name, message) =>
    new Promise((resolve, reject) => {
      const { path, requestSerialize } = methods[name];
      const settle = (error, reply) => (error ? reject(error) : resolve(reply));
      client.makeUnaryRequest(path, requestSerialize, (bytes) => bytes, message, settle);
    });
  return {
    raw,
    call: async (name, message) => methods[name].responseDeserialize(await raw(name, message)),
    stream(name, message) {
      const { path, requestSerialize, responseDeserialize } = methods[name];
      return client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, message);
    },
  };
}
