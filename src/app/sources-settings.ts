import { invalidArgument } from '../base/errors.js';
import { readTextFile } from '../base/files.js';
import { presetOf } from '../config/networks.js';
import type { Config } from '../config/options.js';
import { AccessHeaders } from '../nodes/access-headers.js';
import type { NodeAddress } from '../nodes/address.js';
import { readNodeInfos, type ExecutionIdentity } from '../nodes/identities.js';
import type { SourcesSettings } from '../nodes/sources.js';
import type { Mode } from './mode.js';

const MAX_NODE_INFOS_MIB = 256;
const NO_EXECUTION_NODES = {
  named: [],
  discover: false,
  fixedIds: [],
  preferredIds: [],
  executionDataNode: undefined,
};

/** Reads `--node-infos` if it is given, and dials nothing. With `--historic`, the Access node is the only node. */
export function sourcesSettings(config: Config, mode: Mode): SourcesSettings {
  return {
    accessNode: accessNodeOf(config),
    outageAdvice: presetOf(config)?.outageAdvice ?? 'check --access-node',
    ...(mode.isFrozen ? NO_EXECUTION_NODES : executionSettings(config)),
    sporkRootHeight: config.sporkRootHeight,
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
