import type { FastifyInstance } from 'fastify';
import { ClientLimits } from '../api/clients/client-limits.js';
import { startGrpcServer } from '../api/grpc/server.js';
import type { Listener } from '../api/listener.js';
import { createQueries } from '../api/queries.js';
import { ReplyBudget } from '../api/replies/reply-budget.js';
import { startMetricsServer, startRestServer } from '../api/rest/server.js';
import { StreamEndpoint } from '../api/rest/stream/endpoint.js';
import type { Queries } from '../model/schema/queries.js';
import { identityOf } from './fingerprints.js';
import type { Reader } from './reader/reader.js';
import { accessNodeOf } from './sources-settings.js';

export type HostRoutes = (app: FastifyInstance, queries: Queries) => unknown;

/** The public listeners. Each address is `host:port`, with the port that was really bound. */
export interface Serving {
  readonly restAddress: string;
  readonly rpcAddress: string;
  readonly metricsAddress: string;
  /** Each is undefined unless its flag is set. */
  readonly gatewayRpcAddress: string | undefined;
  readonly gatewayRestAddress: string | undefined;
  /** The read routes, without HTTP. */
  readonly queries: Queries;
}

/** Each listener goes into `listeners` as it opens, so that a later failure can close it. */
export async function listen(
  reader: Reader,
  routes: HostRoutes | undefined,
  listeners: Listener[],
): Promise<Serving> {
  const { tiers, search, status } = reader;
  const { config, context } = reader.parts;
  const lookup = reader.lookup.textsOnly();
  const { logger, metrics } = context;
  const open = async (starting: Promise<Listener>): Promise<string> => {
    const listener = await starting;
    listeners.push(listener);
    return listener.address;
  };
  const clients = ClientLimits.of(config, context);
  const budget = new ReplyBudget(context);
  const queryParts = { lookup: reader.lookup, search, tiers, status: () => status.body('public') };
  const queries = createQueries(queryParts);
  const problem = (): Promise<string | undefined> => status.problem('public');
  const { metricport: port, restAddr } = config;

  // REST comes last, so that /readyz vouches for the other listeners.
  const rpcAddress = await open(
    startGrpcServer({ address: config.rpcAddr, lookup, tiers, clients, budget, problem, logger }),
  );
  const ownMetricsAddress =
    port === undefined
      ? undefined
      : await open(startMetricsServer({ host: restAddr.host, port }, metrics.registry, logger));
  const gateway = {
    lookup: tiers.wrap(lookup),
    soleFailure: lookup.soleFailure.bind(lookup),
    isQueued: lookup.isQueued.bind(lookup),
    clients,
    budget,
    context,
    maxReplyBytes: config.maxReplySize,
    accessHeaders: config.accessHeader,
    useProxy: config.useProxy,
  };
  let gatewayRpcAddress: string | undefined;
  let gatewayRestAddress: string | undefined;
  // Each gateway's code is loaded only when its flag is set.
  if (config.gatewayRpcAddr) {
    const { startGrpcGateway } = await import('../gateway/grpc/server.js');
    const options = { ...gateway, address: config.gatewayRpcAddr };
    gatewayRpcAddress = await open(startGrpcGateway(accessNodeOf(config), options));
  }
  if (config.gatewayRestAddr && config.accessRestUrl) {
    const { startRestGateway } = await import('../gateway/rest/server.js');
    const options = { ...gateway, address: config.gatewayRestAddr };
    gatewayRestAddress = await open(startRestGateway(config.accessRestUrl, options));
  }
  const streamLimits = { maxSockets: config.maxStreams, stallMs: config.streamStallTimeout, clients, budget };
  const restAddress = await open(
    startRestServer({
      address: restAddr,
      identity: identityOf(reader.parts),
      queriesFor: (forwarding) => createQueries(queryParts, forwarding),
      tiers,
      clients,
      ranges: (from) => status.ranges(from),
      budget,
      exportSource: reader.exportSource,
      streams: new StreamEndpoint(reader.streams, streamLimits, context),
      problem,
      registry: ownMetricsAddress ? undefined : metrics.registry,
      addRoutes: (app) => routes?.(app, queries),
      logger,
    }),
  );
  const metricsAddress = ownMetricsAddress ?? restAddress;
  const gateways = { gateway_grpc: gatewayRpcAddress, gateway_rest: gatewayRestAddress };
  logger.info({ rest: restAddress, grpc: rpcAddress, metrics: metricsAddress, ...gateways }, 'listening');
  return { restAddress, rpcAddress, metricsAddress, gatewayRpcAddress, gatewayRestAddress, queries };
}
