import { isObject, tryParseJson } from '../../base/json.js';
import { AccessHeaders } from '../../nodes/access-headers.js';
import * as kinds from '../value-types.js';

/** A value may hold commas, so lines part them. A file may also have a list, or names with their values. */
const headerList: kinds.ValueType<AccessHeaders, kinds.ListInput | Readonly<Record<string, string>>> = {
  placeholder: '"NAME: VALUE"',
  isList: true,
  takesJson: true,
  parse(text, name) {
    const items = /^[[{]/.test(text) ? tryParseJson(text) : text.split(/[\r\n]+/).filter(Boolean);
    const textOf = (value: unknown): string => (typeof value === 'string' ? value : '');
    const linesOf = (item: unknown): string[] =>
      isObject(item)
        ? Object.entries(item).map(([key, value]) => `${key}: ${textOf(value)}`)
        : [textOf(item)];
    return new AccessHeaders([items].flat().flatMap(linesOf), name);
  },
};

/** Which nodes are asked, and at what pace. */
export const NODE_OPTIONS = {
  network: {
    group: 'nodes',
    kind: kinds.oneOf('NAME', ['mainnet', 'testnet', 'emulator']),
    help: 'mainnet, testnet or emulator: its Access node, and for the public ones a gentle rate and a recent start. Other settings win',
  },
  accessNode: {
    group: 'nodes',
    kind: kinds.nodeAddress,
    help: "The Access node's gRPC address; grpcs://host:port for TLS with a public certificate",
  },
  accessNodeKey: {
    group: 'nodes',
    kind: kinds.networkKey,
    help: "The Access node's NetworkPubKey. Turns TLS on, and authenticates the node's own TLS port",
  },
  accessHeader: {
    group: 'nodes',
    kind: headerList,
    help: 'Send this header with each call to an Access node, as hosted nodes want their key. May be repeated',
  },
  executionNodes: {
    group: 'nodes',
    kind: kinds.executionNodeList,
    help: 'The Execution nodes, or "discover" for all in the protocol snapshot. With none, only the Access node is asked',
  },
  nodeInfos: {
    group: 'nodes',
    kind: kinds.path('FILE'),
    help: "Take the Execution nodes from a file of Flow's tools, such as node-infos.pub.json or a protocol snapshot",
  },
  executionIngressPort: {
    group: 'nodes',
    kind: kinds.wholeNumber(1, 65_535, 'PORT'),
    default: '9000',
    help: 'The gRPC port of Execution nodes that come from a file or a snapshot',
  },
  fixedExecutionNodeIds: {
    group: 'nodes',
    kind: kinds.idList,
    help: 'Ask these nodes first, in this order, and dial none outside this list and the preferred one',
  },
  preferredExecutionNodeIds: {
    group: 'nodes',
    kind: kinds.idList,
    help: 'Ask these nodes after the fixed ones, and before any other',
  },

  executionDataNode: {
    group: 'nodes',
    kind: kinds.nodeAddress,
    help: "The Access node's execution data API. It checks replies, and a clean block then needs no Execution node",
  },
  crossCheck: {
    group: 'nodes',
    kind: kinds.onOff,
    default: 'true',
    help: 'Have a witness say which transactions of each block failed; --cross-check=false believes one Execution node. verify cross-checks only if this is given',
  },
  indexAccounts: {
    group: 'nodes',
    kind: kinds.onOff,
    default: 'false',
    help: 'Also keep the payer, proposer and authorizers of failed transactions',
  },
  sporkRootHeight: {
    group: 'nodes',
    kind: kinds.height,
    help: "The spork's root height, for an Access node that is too old to state it",
  },

  executionClientTimeout: {
    group: 'pacing',
    kind: kinds.duration(1),
    default: '3s',
    help: 'The time limit of a call to an Execution node',
  },
  accessClientTimeout: {
    group: 'pacing',
    kind: kinds.duration(1),
    default: '30s',
    help: 'The time limit of a call to the Access node',
  },
  hedgeDelay: {
    group: 'pacing',
    kind: kinds.duration(0),
    default: '500ms',
    help: 'Ask the next Execution node too when a call has taken this long',
  },
  maxInFlight: {
    group: 'pacing',
    kind: kinds.wholeNumber(1, 1024),
    default: '64',
    help: 'The most calls under way to one node. Below it, the number adapts to how the node answers',
  },
  maxRequestsPerSecond: {
    group: 'pacing',
    kind: kinds.rate,
    help: 'The most calls a second to one node',
  },
  maxReplySize: {
    group: 'pacing',
    kind: kinds.replySize,
    default: '128MiB',
    help: 'The largest reply taken from a node. A larger block stays a placeholder that says so',
  },

  useProxy: {
    group: 'proxy',
    kind: kinds.onOff,
    default: 'false',
    help: "Make every connection but the database's through the proxy of grpc_proxy, https_proxy or http_proxy, except to the hosts of no_proxy",
  },
} as const;
