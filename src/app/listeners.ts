import type { FastifyInstance } from 'fastify';
import { startGrpcServer } from '../api/grpc/server.js';
import type { Listener } from '../api/listener.js';
import { localQueries } from '../api/local-queries.js';
import { startMetricsServer, startRestServer } from '../api/rest/server.js';
import type { Queries } from '../schema/queries.js';
import type { Config } from './config/options.js';
import type { Engine } from './engine.js';
import { statusOf } from './status.js';

export type HostRoutes = (app: FastifyInstance, queries: Queries) => unknown;

/** The public listeners. Each address is `host:port`, with the port that was really bound. */
export interface Serving {
  readonly restAddress: string;
  readonly rpcAddress: string;
  readonly metricsAddress: string;
  /** The read routes, without HTTP. */
  readonly queries: Queries;
}

/** Each listener goes into `listeners` as it opens, so that a later failure can close it. */
export async function listen(
  engine: Engine,
  config: Config,
  routes: HostRoutes | undefined,
  listeners: Listener[],
): Promise<Serving> {
  const { lookup, context } = engine;
  const { logger, metrics } = context;
  const open = async (starting: Promise<Listener>): Promise<string> => {
    const listener = await starting;
    listeners.push(listener);
    return listener.address;
  };
  const queries = localQueries(lookup, () => statusOf(engine));
  const problem = (): Promise<string | undefined> => engine.problem();
  const { metricport: port, restAddr } = config;

  // REST comes last, so that /readyz vouches for the other listeners.
  const rpcAddress = await open(startGrpcServer({ address: config.rpcAddr, lookup, problem, logger }));
  const ownMetricsAddress =
    port === undefined
      ? undefined
      : await open(startMetricsServer({ host: restAddr.host, port }, metrics.registry, logger));
  const restAddress = await open(
    startRestServer({
      address: restAddr,
      queries,
      problem,
      registry: ownMetricsAddress ? undefined : metrics.registry,
      addRoutes: (app) => routes?.(app, queries),
      logger,
    }),
  );
  const metricsAddress = ownMetricsAddress ?? restAddress;
  logger.info({ rest: restAddress, grpc: rpcAddress, metrics: metricsAddress }, 'listening');
  return { restAddress, rpcAddress, metricsAddress, queries };
}
