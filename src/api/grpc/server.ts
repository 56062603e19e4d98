import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import type { PackageDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { HealthImplementation } from 'grpc-health-check';
import { systemClock, within } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { formatAddress, type HostPort } from '../../nodes/address.js';
import type { ClientLimits } from '../clients/client-limits.js';
import { cannotListen, CLOSE_GRACE_MS, type Listener } from '../listener.js';
import { MAX_CALLS_PER_CONNECTION } from '../replies/http2-caller.js';
import { BudgetedCall } from './budgeted-call.js';
import { executionDefinitions, healthDefinitions, SERVICE } from './definitions.js';
import { METHODS, unaryHandler, type Request, type ServiceParts } from './execution-service.js';
import { rateLimiter } from './rate-limit.js';

const HEALTH_REFRESH_MS = 1000;
/** A real request has two ids. By default grpc-js would buffer up to 4 MiB for each call. */
const MAX_GRPC_REQUEST_BYTES = 64 * 1024;

export interface GrpcOptions extends ServiceParts {
  readonly address: HostPort;
  readonly clients?: ClientLimits;
  /** Why the service is not ready, if it is not. */
  readonly problem: () => Promise<string | undefined>;
}

// Every server has the same methods, and reading their definitions is slow, so it is done once.
let definitions: PackageDefinition | undefined;
let reflection: ReflectionService | undefined;

export async function startGrpcServer(options: GrpcOptions): Promise<Listener> {
  const { address, clients, budget, problem } = options;
  const server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_GRPC_REQUEST_BYTES,
    'grpc.max_concurrent_streams': MAX_CALLS_PER_CONNECTION,
    interceptors: [
      ({ path }, call) => new BudgetedCall(call, budget, clients && rateLimiter(clients, path, call)),
    ],
  });
  definitions ??= executionDefinitions(Object.keys(METHODS));
  for (const [name, method] of Object.entries(definitions[SERVICE] as ServiceDefinition)) {
    const decode = method.requestDeserialize as (bytes: Buffer) => Request;
    // The handler encodes its reply itself, to learn the size.
    const handler = unaryHandler(METHODS[name as keyof typeof METHODS], method.responseSerialize, options);
    server.register(method.path, handler, (bytes) => bytes as Buffer, decode, 'unary');
  }
  reflection ??= new ReflectionService({ ...definitions, ...healthDefinitions() });
  reflection.addToServer(server);

  // The server as a whole follows /readyz. The service itself answers from the store even then.
  const health = new HealthImplementation({ '': 'SERVING', [SERVICE]: 'SERVING' });
  health.addToServer(server);

  const bind = promisify(server.bindAsync.bind(server));
  const port = await bind(formatAddress(address), ServerCredentials.createInsecure()).catch((cause) => {
    server.forceShutdown();
    throw cannotListen('--rpc-addr', address, cause);
  });

  let wasReady = true;
  const refreshHealth = async (): Promise<void> => {
    const isReady = (await problem().catch(messageOf)) === undefined;
    if (isReady !== wasReady) health.setStatus('', isReady ? 'SERVING' : 'NOT_SERVING');
    wasReady = isReady;
  };
  const healthTimer = setInterval(() => void refreshHealth(), HEALTH_REFRESH_MS);

  return {
    address: formatAddress({ host: address.host, port }),
    async close() {
      clearInterval(healthTimer);
      await within(systemClock, CLOSE_GRACE_MS, new Promise((resolve) => server.tryShutdown(resolve)));
      server.forceShutdown();
    },
  };
}
