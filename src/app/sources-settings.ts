import { isDeepStrictEqual } from 'node:util';
import { invalidArgument } from '../base/errors.js';
import { readTextFile } from '../base/files.js';
import { presetOf } from '../config/networks.js';
import type { Config } from '../config/options.js';
import { AccessHeaders } from '../nodes/access-headers.js';
import { formatAddress, type NodeAddress } from '../nodes/address.js';
import { readNodeInfos, type ExecutionIdentity } from '../nodes/identities.js';
import type { SourcesSettings } from '../nodes/sources.js';
import type { SporksSettings } from '../nodes/sporks.js';
import type { Mode } from './mode.js';

const MAX_NODE_INFOS_MIB = 256;
const NO_EXECUTION_NODES = {
  named: [],
  discover: false,
  fixedIds: [],
  preferredIds: [],
  executionDataNode: undefined,
};

/** Reads `--node-infos` if it is given, and dials nothing. With `--historic`, only Access nodes are asked. */
export function sporksSettings(config: Config, mode: Mode): SporksSettings {
  const shared = {
    crossCheck: config.crossCheck,
    indexAccounts: config.indexAccounts,
    ingressPort: config.executionIngressPort,
    accessTimeoutMs: config.accessClientTimeout,
    executionTimeoutMs: config.executionClientTimeout,
    hedgeDelayMs: config.hedgeDelay,
    maxInFlight: config.maxInFlight,
    maxRequestsPerSecond: config.maxRequestsPerSecond,
    maxReplyBytes: config.maxReplySize,
    useProxy: config.useProxy,
  };
  const past = historicalNodesOf(config).map((accessNode, position) => ({
    ...shared,
    ...NO_EXECUTION_NODES,
    accessNode,
    accessName: `historical-${position + 1}`,
    sporkRootHeight: undefined,
  }));
  const execution = mode.isFrozen ? NO_EXECUTION_NODES : executionSettings(config);
  // Execution nodes belong to `--access-node`, so they must not be dropped in silence for the lack of it.
  const needsLive = past.length === 0 || !isDeepStrictEqual(execution, NO_EXECUTION_NODES);
  if (!config.accessNode && !needsLive) return { live: undefined, past };
  const live = {
    ...shared,
    ...execution,
    accessNode: accessNodeOf(config),
    accessName: 'access-1',
    outageAdvice: presetOf(config)?.outageAdvice ?? 'check --access-node',
    sporkRootHeight: config.sporkRootHeight,
  };
  return { live, past };
}

/** Flow's list of sporks repeats the live address for some past ones, so a repeated address counts once. */
function historicalNodesOf(config: Config): NodeAddress[] {
  const { historicalAccessAddr: addresses = [], accessNode, accessNodeKey } = config;
  const byAddress = new Map(addresses.map((address) => [formatAddress(address), address]));
  if (accessNode) byAddress.delete(formatAddress(accessNode));
  const isEncrypted = Boolean(accessNode?.tls || accessNodeKey) || addresses.some(({ tls }) => tls);
  // A key goes to no other host than the one that it is for, and never over a plain connection if it need not.
  const getsHeaders = ({ host, tls }: NodeAddress): boolean =>
    host === (accessNode?.host ?? host) && (tls || !isEncrypted);
  return [...byAddress.values()].map((address) =>
    getsHeaders(address) ? withHeaders(address, config) : address,
  );
}

function executionSettings(config: Config): Pick<SourcesSettings, keyof typeof NO_EXECUTION_NODES> {
  return {
    // An address given by flag comes first, and so wins over the file's.
    named: [...(config.executionNodes?.named ?? []), ...identitiesInFile(config)],
    discover: config.executionNodes?.discover ?? false,
    fixedIds: config.fixedExecutionNodeIds ?? [],
    preferredIds: config.preferredExecutionNodeIds ?? [],
    executionDataNode: config.executionDataNode && withHeaders(config.executionDataNode, config),
  };
}

export function accessNodeOf(config: Config): NodeAddress {
  const { accessNode, accessNodeKey } = config;
  if (!accessNode)
    throw invalidArgument(
      "--access-node is required: give the host:port of your Access node's gRPC API, or name a --network",
    );
  const address = withHeaders(accessNode, config);
  return accessNodeKey ? { ...address, tls: true, networkKey: accessNodeKey } : address;
}

function withHeaders(accessNode: NodeAddress, { accessHeader }: Config): NodeAddress {
  return { ...accessNode, headers: accessHeader ?? new AccessHeaders() };
}

function identitiesInFile({ nodeInfos, executionIngressPort }: Config): ExecutionIdentity[] {
  if (nodeInfos === undefined) return [];
  const label = `--node-infos ${nodeInfos}`;
  const json = readTextFile(nodeInfos, label, MAX_NODE_INFOS_MIB);
  return readNodeInfos(json, executionIngressPort, label);
}
