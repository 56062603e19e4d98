import { parseBoolean } from '../base/booleans.js';
import { invalidArgument } from '../base/errors.js';
import { field, isObject, parseUserJson, soleField } from '../base/json.js';
import { quote } from '../base/text.js';
import { parseId, ZERO_ID, type Id } from '../model/ids.js';
import { formatAddress, splitHostPort, type NodeAddress } from './address.js';

/** Some files give a role by its number, which is its position here, counted from 1. */
const ROLES = ['collection', 'consensus', 'execution', 'verification', 'access'];

/** The paths to the list of nodes in documents other than current snapshots. */
const OTHER_LISTS = [
  // Snapshots up to flow-go v0.33, and those of the previews after it.
  ['Identities'],
  ['Epochs', 'Current', 'InitialIdentities'],
  // intermediary-bootstrapping-data.json.
  ['RootEpochSetup', 'Participants'],
  // flow accounts staking-info --output json.
  ['staking'],
];

export interface ExecutionIdentity {
  readonly id: Id;
  readonly address: NodeAddress;
}

interface ListedNode {
  readonly role: string;
  readonly item: unknown;
  readonly identity: unknown;
  /** Names the file and the node, at the start of an error message. */
  readonly where: string;
}

/**
 * The Execution nodes in a file of Flow's tools or a protocol snapshot, without those that are ejected
 * or have no address. The port listed there is for peers, so `ingressPort` takes its place.
 */
export function readExecutionIdentities(
  json: string,
  ingressPort: number,
  label: string,
): ExecutionIdentity[] {
  return listedNodes(json, label).flatMap((node) => asExecutionNode(node, ingressPort));
}

/** Reads `--node-infos`. A person may have edited that file, so an unknown role or a missing address is refused. */
export function readNodeInfos(json: string, ingressPort: number, label: string): ExecutionIdentity[] {
  const nodes = listedNodes(json, label);
  const odd = nodes.find(({ role }) => !ROLES.includes(role));
  if (odd)
    throw invalidArgument(`${odd.where} Role must be one of ${ROLES.join(', ')}, but is ${quote(odd.role)}`);
  const lacking = nodes.find(
    (node) => node.role === 'execution' && !isEjected(node) && addressOf(node) === undefined,
  );
  if (lacking)
    throw invalidArgument(`${lacking.where} it has no Address; give host:port, or "" to leave the node out`);
  const identities = nodes.flatMap((node) => asExecutionNode(node, ingressPort));
  if (identities.length === 0) {
    throw invalidArgument(
      `${label} lists no node that has the role "execution" and an address; check the file`,
    );
  }
  checkIdentities(identities, label);
  return identities;
}

/** Refuses the zero id, and an id with two addresses. `name` is the setting that lists the nodes. */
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
  const items = identityList(fromCadence(parseJson(json, label)));
  if (!Array.isArray(items)) {
    throw invalidArgument(
      `${label} lists no node identities; it must be a node-infos.pub.json, a node-info.pub.<id>.json or a protocol snapshot`,
    );
  }
  return items.map((item: unknown, position) => {
    const identity = field(item, 'EncodableIdentitySkeleton') ?? item;
    const where = `${label}, node ${position + 1}:`;
    const role = soleField(identity, 'Role', `${where} it`);
    if (typeof role !== 'string' && typeof role !== 'number')
      throw invalidArgument(`${where} it must be an object with a Role`);
    const word = String(role).trim().toLowerCase();
    return { role: ROLES[Number(word) - 1] ?? word, item, identity, where };
  });
}

function asExecutionNode(node: ListedNode, port: number): ExecutionIdentity[] {
  const { role, identity, where } = node;
  if (role !== 'execution' || isEjected(node)) return [];
  const nodeId = soleField(identity, 'NodeID', `${where} it`) ?? soleField(identity, 'id', `${where} it`);
  if (nodeId === undefined)
    throw invalidArgument(
      `${where} it has no NodeID; in place of a node-config.json, give the node-infos.pub.json made from it`,
    );
  if (typeof nodeId === 'number')
    throw invalidArgument(`${where} NodeID is a number, of which JSON keeps few digits; put it in quotes`);
  const id = parseId(nodeId, `${where} NodeID`);
  const address = addressOf(node) ?? '';
  if (address === '') return [];
  const host = typeof address === 'string' ? splitHostPort(address)?.host : undefined;
  if (!host) throw invalidArgument(`${where} Address must be host:port, but is ${quote(address)}`);
  return [{ id, address: { host, port, tls: false } }];
}

/** The staking contract calls the address `networkingAddress`. */
function addressOf({ identity, where }: ListedNode): unknown {
  const name = field(identity, 'networkingAddress') === undefined ? 'Address' : 'networkingAddress';
  return soleField(identity, name, `${where} it`);
}

function parseJson(json: string, label: string): unknown {
  if (json.trim() === '') throw invalidArgument(`${label} is empty; fetch it again`);
  return parseUserJson(json, label);
}

function isEjected({ item, where }: ListedNode): boolean {
  const valueOf = (name: string): unknown => soleField(item, name, `${where} it`);
  const status = valueOf('ParticipationStatus');
  return (
    parseBoolean(valueOf('Ejected') ?? false, `${where} Ejected`) ||
    (typeof status === 'string' && status.trim().toLowerCase() === 'epochparticipationstatusejected')
  );
}

function identityList(document: unknown): unknown {
  if (Array.isArray(document)) return document;
  // One node's own file, or the answer of a node's admin command get-identity.
  const single = field(document, 'output') ?? document;
  if (field(field(single, 'EncodableIdentitySkeleton') ?? single, 'Role') !== undefined) return [single];
  const entry = newestStateEntry(field(document, 'SealingSegment'));
  return (
    field(entry, 'EpochEntry', 'CurrentEpochIdentityTable') ??
    OTHER_LISTS.map((path) => field(document, ...path)).find((list) => list !== undefined)
  );
}

/** The Flow CLI prints a script's result as JSON-Cadence, where each value is wrapped with its type. */
function fromCadence(document: unknown): unknown {
  const type = field(document, 'type');
  const value = field(document, 'value');
  if (type !== 'Array' && type !== 'Struct') return document;
  const structOf = (struct: unknown): unknown => {
    const fields = field(struct, 'value', 'fields');
    if (!Array.isArray(fields)) return struct;
    return Object.fromEntries(fields.map((one) => [field(one, 'name'), field(one, 'value', 'value')]));
  };
  return (Array.isArray(value) ? value : [document]).map(structOf);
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
