import * as kinds from '../value-types.js';

/** The listeners that every server has. */
export const SERVING_OPTIONS = {
  restAddr: {
    group: 'serving',
    kind: kinds.listenAddress,
    default: '127.0.0.1:8071',
    help: 'Where REST listens. Port 0 picks a free port',
  },
  rpcAddr: {
    group: 'serving',
    kind: kinds.listenAddress,
    default: '127.0.0.1:9010',
    help: 'Where gRPC listens',
  },
  metricport: {
    group: 'serving',
    kind: kinds.wholeNumber(0, 65_535, 'PORT'),
    help: 'Serve /metrics on this port of the REST host, in place of the REST port',
  },
  transactionErrorMessagesCacheSize: {
    group: 'serving',
    kind: kinds.wholeNumber(0, 1_000_000),
    default: '1000',
    help: 'How many blocks that are not in the store are kept in memory; 0 for none',
  },
} as const;

/** The listeners that stand in front of the Access node. */
export const GATEWAY_OPTIONS = {
  gatewayRpcAddr: {
    group: 'gateway',
    kind: kinds.listenAddress,
    help: 'Front the Access node\'s gRPC API here, with real texts in place of "failed"',
  },
  gatewayRestAddr: {
    group: 'gateway',
    kind: kinds.listenAddress,
    help: "Front the Access node's REST and WebSocket API here; needs --access-rest-url",
  },
  accessRestUrl: { group: 'gateway', kind: kinds.secretUrl, help: "The Access node's REST API" },
} as const;

/** The listener that takes changes. */
export const ADMIN_OPTIONS = {
  adminAddr: {
    group: 'admin',
    kind: kinds.listenAddress,
    help: 'Take backfills, verifications, pauses, rules, pins and deletions here. Off loopback it needs --admin-token',
  },
  adminToken: {
    group: 'token',
    kind: kinds.secret,
    help: 'The bearer token of the admin listener. Its variable keeps it out of the process list',
  },
} as const;
