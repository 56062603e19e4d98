import { invalidArgument } from '../base/errors.js';
import { field, isObject, soleField } from '../base/json.js';
import { parseSavedJson } from '../base/saved-json.js';
import { quote } from '../base/text.js';
import { formatAddress, splitHostPort, type NodeAddress } from './address.js';
import { parseId, ZERO_ID, type Id } from './ids.js';

const ROLES = ['collection', 'consensus', 'execution', 'verification', 'access'];

export interface ExecutionIdentity {
  readonly id: Id;
  readonly address: NodeAddress;
}

interface ListedNode {
  readonly role: string;
  readonly item: unknown;
  readonly identity: unknown;
  /** Begins an error about it. */
  readonly place: string;
}

/**
 * The Execution nodes in a node-infos.pub.json or a protocol snapshot, without those that are ejected
 * or have no address. The port listed there is for peers, so `ingressPort` takes its place.
 */
export function readExecutionIdentities(
  json: string,
  ingressPort: number,
  label: string,
): ExecutionIdentity[] {
  return listedNodes(json, label).flatMap((node) => asExecutionNode(node, ingressPort));
}

/** The same for a file that a person may have edited, where an unknown role or a lost address is a slip. */
export function readNodeInfos(json: string, ingressPort: number, label: string): ExecutionIdentity[] {
  const nodes = listedNodes(json, label);
  const odd = nodes.find(({ role }) => !ROLES.includes(role));
  if (odd)
    throw invalidArgument(`${odd.place} Role must be one of ${ROLES.join(', ')}, but is ${quote(odd.role)}`);
  const lacking = nodes.find(
    (node) => node.role === 'execution' && !isEjected(node) && field(node.identity, 'Address') === undefined,
  );
  if (lacking)
    throw invalidArgument(`${lacking.place} it has no Address; give host:port, or "" to leave the node out`);
  const identities = nodes.flatMap((node) => asExecutionNode(node, ingressPort));
  if (identities.length === 0) {
    throw invalidArgument(
      `${label} lists no node that has the role "execution" and an address; check the file`,
    );
  }
  checkIdentities(identities, label);
  return identities;
}

/** For nodes that a person has named, in the setting `name`. */
export function checkIdentities(identities: readonly ExecutionIdentity[], name: string): void {
  const addresses = new Map<Id, string>();
  for (const identity of identities) {
    const [id, address] = [identity.id, formatAddress(identity.address)];
    if (id === ZERO_ID)
      throw invalidArgument(
        `a node id in ${name} is all zeros, which stands for "no node"; give the real id`,
      );
    if ((addresses.get(id) ?? address) !== address)
      throw invalidArgument(`${name} gives node ${id} two addresses; each node needs an id of its own`);
    addresses.set(id, address);
  }
}

function listedNodes(json: string, label: string): ListedNode[] {
  const items = identityList(parseJson(json, label));
  if (!Array.isArray(items)) {
    throw invalidArgument(
      `${label} lists no node identities; it must be a node-infos.pub.json or a protocol snapshot`,
    );
  }
  return items.map((item: unknown, position) => {
    const identity = field(item, 'EncodableIdentitySkeleton') ?? item;
    const place = `${label}, node ${position + 1}:`;
    const role = soleField(identity, 'Role', `${place} it`);
    if (typeof role !== 'string') throw invalidArgument(`${place} it must be an object with a Role`);
    return { role: role.trim().toLowerCase(), item, identity, place };
  });
}

function asExecutionNode(node: ListedNode, port: number): ExecutionIdentity[] {
  const { role, identity, place } = node;
  if (role !== 'execution' || isEjected(node)) return [];
  const nodeId = soleField(identity, 'NodeID', `${place} it`);
  if (typeof nodeId === 'number')
    throw invalidArgument(`${place} NodeID is a number, of which JSON keeps few digits; put it in quotes`);
  const id = parseId(nodeId, `${place} NodeID`);
  const address = soleField(identity, 'Address', `${place} it`) ?? '';
  if (address === '') return [];
  const host = typeof address === 'string' ? splitHostPort(address)?.host : undefined;
  if (!host) throw invalidArgument(`${place} Address must be host:port, but is ${quote(address)}`);
  return [{ id, address: { host, port, tls: false } }];
}

function parseJson(json: string, label: string): unknown {
  if (json.trim() === '') throw invalidArgument(`${label} is empty; fetch it again`);
  return parseSavedJson(json, (problem) => `${label} is not valid JSON: ${problem}`);
}

function isEjected({ item, place }: ListedNode): boolean {
  const wordIn = (name: string): string => {
    const value = soleField(item, name, `${place} it`) ?? false;
    return (typeof value === 'string' ? value : quote(value)).trim().toLowerCase();
  };
  const ejected = wordIn('Ejected');
  if (ejected !== 'true' && ejected !== 'false')
    throw invalidArgument(`${place} Ejected must be true or false, but is ${quote(ejected)}`);
  return ejected === 'true' || wordIn('ParticipationStatus') === 'epochparticipationstatusejected';
}

function identityList(document: unknown): unknown {
  if (Array.isArray(document)) return document;
  // Up to flow-go v0.33 the list is at the top; since then it is in the newest protocol state entry.
  const entry = newestStateEntry(field(document, 'SealingSegment'));
  return field(entry, 'EpochEntry', 'CurrentEpochIdentityTable') ?? field(document, 'Identities');
}

function newestStateEntry(segment: unknown): unknown {
  const entries = field(segment, 'ProtocolStateEntries');
  if (!isObject(entries)) return undefined;
  const all = Object.values(entries);
  if (all.length === 1) return all[0];
  const blocks = field(segment, 'Blocks');
  const last: unknown = Array.isArray(blocks) ? blocks.at(-1) : undefined;
  // From v0.43 each item wraps its block.
  const stateId = field(field(last, 'Block') ?? last, 'Payload', 'ProtocolStateID');
  return typeof stateId === 'string' ? field(entries, stateId) : undefined;
}
