import { DEFAULT_CONNECTIONS } from '../store/postgres/address.js';
import * as special from './special-types.js';
import * as types from './value-types.js';

/** The options of `serve`, by group. Other commands take some of these groups too. */
export const SERVICE_OPTIONS = {
  store: {
    storeTxResultErrorMessages: types.toggle(
      'Index sealed blocks and store their messages. When off, nodes are asked on demand and nothing is written',
    ),
    historic: types.toggle('Serve an existing store, add no block to it, and never dial an Execution node'),
    datadir: {
      type: types.path('DIR'),
      default: './flow-tx-errors-data',
      help: "The folder of the store. Keep it apart from the Access node's, which is wiped at a spork",
    },
    databaseUrl: {
      type: special.databaseUrl,
      help: 'Keep the store in PostgreSQL instead: postgres://user:password@host/database. Its variable keeps the password out of the process list',
    },
    databaseConnections: {
      type: types.wholeNumber(1, 1000),
      default: String(DEFAULT_CONNECTIONS),
      help: 'The most connections that this process has to PostgreSQL or its pooler',
    },
    partitionHeights: {
      type: types.wholeNumber(1000, 1_000_000_000),
      help: 'How many heights each partition of a new PostgreSQL store spans; 4,000,000 unless given',
    },
  },

  role: {
    role: {
      type: types.oneOf('ROLE', ['all', 'indexer', 'api']),
      default: 'all',
      help: 'With --database-url: indexer fills the store together with any others; api only reads, also from a replica',
    },
  },

  nodes: {
    network: {
      type: types.oneOf('NAME', ['mainnet', 'testnet', 'emulator']),
      help: 'mainnet, testnet or emulator: its Access node, and for the public ones a gentle rate and a recent start. Other settings win',
    },
    accessNode: {
      type: types.nodeAddress,
      help: "The Access node's gRPC address; grpcs://host:port for TLS with a public certificate",
    },
    historicalAccessAddr: {
      type: types.nodeAddressList,
      help: 'The Access nodes of past sporks, in any order. Their heights are filled too, and lookups go to them',
    },
    accessNodeKey: {
      type: types.networkKey,
      help: "The Access node's NetworkPubKey. Turns TLS on, and authenticates the node's own TLS port",
    },
    accessHeader: {
      type: special.headerList,
      help: 'Send this header with each call to an Access node, as hosted nodes want their key. May be repeated',
    },
    executionNodes: {
      type: special.executionNodeList,
      help: 'The Execution nodes, or "discover" for all in the protocol snapshot. With none, only the Access node is asked',
    },
    nodeInfos: {
      type: types.path('FILE'),
      help: "Take the Execution nodes from a file of Flow's tools, such as node-infos.pub.json or a protocol snapshot",
    },
    executionIngressPort: {
      type: types.wholeNumber(1, 65_535, 'PORT'),
      default: '9000',
      help: 'The gRPC port of Execution nodes that come from a file or a snapshot',
    },
    fixedExecutionNodeIds: {
      type: types.idList,
      help: 'Ask these nodes first, in this order, and dial none outside this list and the preferred one',
    },
    preferredExecutionNodeIds: {
      type: types.idList,
      help: 'Ask these nodes after the fixed ones, and before any other',
    },
    executionDataNode: {
      type: types.nodeAddress,
      help: "The Access node's execution data API. It checks replies, and a clean block then needs no Execution node",
    },
    crossCheck: {
      type: types.onOff,
      default: 'true',
      help: 'Have a witness say which transactions of each block failed; --cross-check=false believes one Execution node. verify cross-checks only if this is given',
    },
    indexAccounts: types.toggle('Also keep the payer, proposer and authorizers of failed transactions'),
    sporkRootHeight: {
      type: types.height,
      help: "The spork's root height, for an Access node that is too old to state it",
    },
  },

  pacing: {
    executionClientTimeout: {
      type: types.duration(1),
      default: '3s',
      help: 'The time limit of a call to an Execution node',
    },
    accessClientTimeout: {
      type: types.duration(1),
      default: '30s',
      help: 'The time limit of a call to the Access node',
    },
    hedgeDelay: {
      type: types.duration(0),
      default: '500ms',
      help: 'Ask the next Execution node too when a call has taken this long',
    },
    maxInFlight: {
      type: types.wholeNumber(1, 1024),
      default: '256',
      help: 'The most calls under way to one node. Below it, the number adapts to how the node answers',
    },
    maxRequestsPerSecond: {
      type: types.rate,
      help: 'The most calls a second to one node',
    },
    maxReplySize: {
      type: types.replySize,
      default: '128MiB',
      help: 'The largest reply taken from a node. A larger block is read one result at a time',
    },
  },

  range: {
    startHeight: {
      type: types.heightOrOffset,
      help: "The first height, or -N for N below the head. Unless given, the Access node's first block; for verify, search, groups and export, the store's; for import, the archive's; for tail, the head",
    },
    endHeight: { type: types.height, help: 'The last height, included' },
  },

  indexing: {
    liveOnly: types.toggle(
      'Start at the head. Blocks that were sealed while the service was stopped stay missing',
    ),
    rebuildSearchIndex: types.toggle('Build the search index afresh from the stored messages, while serving'),
    stallTimeout: {
      type: types.duration(1),
      default: '30s',
      help: 'Report not ready once indexing has been stuck for this long. A stream waits as long for a height that is being filled',
    },
  },

  retention: {
    retainBlocks: {
      type: types.wholeNumber(0, Number.MAX_SAFE_INTEGER),
      help: 'Keep only the newest N blocks. 0 keeps only what rules and pins protect',
    },
    retainDuration: {
      type: special.retainedAge,
      help: 'Keep only the blocks of this much time, such as 30d',
    },
    retainPerAccount: {
      type: types.wholeNumber(1, Number.MAX_SAFE_INTEGER),
      help: 'Keep only the newest N failures of each account. Needs --index-accounts',
    },
    maxDbSize: {
      type: special.storeSize,
      help: 'Remove the oldest blocks when the store outgrows this, such as 20GB',
    },
    keepRules: {
      type: { ...types.path('FILE'), protectsData: true },
      help: 'Protect entries from the limits: YAML or JSON with rules: [{name, filters, filter_op, retain, expires}]. The store remembers them until another file is given',
    },
    confirmRemoval: {
      type: types.onOff,
      default: 'false',
      isCommandLineOnly: true,
      help: 'Let a start go on whose new limits or rules remove over a tenth of the stored messages. Only on the command line',
    },
  },

  serving: {
    restAddr: {
      type: types.listenAddress,
      default: '127.0.0.1:8071',
      help: 'Where REST listens. Port 0 picks a free port',
    },
    rpcAddr: {
      type: types.listenAddress,
      default: '127.0.0.1:9010',
      help: 'Where gRPC listens',
    },
    metricport: {
      type: types.wholeNumber(0, 65_535, 'PORT'),
      help: 'Serve /metrics on this port of the REST host, in place of the REST port',
    },
    transactionErrorMessagesCacheSize: {
      type: types.wholeNumber(0, 1_000_000),
      default: '1000',
      help: 'How many blocks that are not in the store are kept in memory; 0 for none',
    },
  },

  streams: {
    maxStreams: {
      type: types.wholeNumber(0, 1_000_000),
      default: '2000',
      help: 'The most sockets of /v1/stream at once',
    },
    maxStreamReplays: {
      type: types.wholeNumber(0, 1000),
      default: '16',
      help: 'The most streams at once that began far behind the head, and have not caught up',
    },
    streamHeartbeat: {
      type: types.duration(10),
      default: '5s',
      help: "Send a heartbeat after this much silence. Keep it well below a proxy's idle timeout",
    },
    streamStallTimeout: {
      type: types.duration(10),
      default: '30s',
      help: 'Drop a reader that takes nothing, or sends no request, for this long',
    },
  },

  clients: {
    rateLimit: {
      type: special.rateOrOff,
      help: 'The most requests a second from one client address, over REST, gRPC, streams and the gateway together; 0 for no limit',
    },
    maxStreamsPerAddress: {
      type: types.wholeNumber(1, 1_000_000),
      help: 'The most sockets of /v1/stream at once from one client address',
    },
    trustProxy: {
      type: special.trustedProxies,
      help: 'The proxies whose X-Forwarded-For is believed: addresses, CIDR ranges, loopback or private. Alone or as true, one proxy at a loopback or private address',
    },
  },

  tiers: {
    fullHistoryUrl: {
      type: special.instanceList,
      help: 'The REST addresses of other instances, asked in this order for a height or id that this one does not hold',
    },
    fullHistoryTimeout: {
      type: types.duration(1),
      default: '5s',
      help: "The time limit of a request to one of them, the reply's body included",
    },
  },

  gateway: {
    gatewayRpcAddr: {
      type: types.listenAddress,
      help: 'Front the Access node\'s gRPC API here, with real texts in place of "failed"',
    },
    gatewayRestAddr: {
      type: types.listenAddress,
      help: "Front the Access node's REST and WebSocket API here; needs --access-rest-url",
    },
    accessRestUrl: { type: types.secretUrl, help: "The Access node's REST API" },
  },

  admin: {
    adminAddr: {
      type: types.listenAddress,
      help: 'Take backfills, verifications, pauses, rules, pins and deletions here. Off loopback it needs --admin-token',
    },
  },

  token: {
    adminToken: {
      type: types.secret,
      help: 'The bearer token of the admin listener. Its variable keeps it out of the process list',
    },
  },

  alerts: {
    webhookUrl: {
      type: types.secretUrl,
      help: 'Post here when a block that is sealed after the start brings a new kind of failure',
    },
    webhookSecret: {
      type: special.webhookKey,
      help: 'Sign the posts as Standard Webhooks are: whsec_ and base64, or any other text as the key itself',
    },
    webhookFilter: {
      type: special.alertFilter,
      help: 'Post only what this search finds, as in contract=0x1654653399040a61&error_code=1101; or the filters of a stream, as JSON',
    },
  },

  proxy: {
    useProxy: types.toggle(
      "Make every connection but the database's through the proxy of grpc_proxy, https_proxy or http_proxy, except to the hosts of no_proxy",
    ),
  },

  general: {
    config: { type: types.path('FILE'), help: 'Read settings from a YAML or JSON file' },
    loglevel: {
      type: types.oneOf('LEVEL', ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']),
      default: 'info',
      help: 'trace, debug, info, warn, error, fatal or silent',
    },
  },
} as const;
