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

/**
 * The Execution nodes in a file of Flow's tools or a protocol snapshot, without those that are ejected
 * or have no address. The port listed there is for peers, so `ingressPort` takes its place.
 */
export function readExecutionIdentities(
  json: string,
  ingressPort: number,
  label: string,
  isStrict = false,
): ExecutionIdentity[] {
  if (json.trim() === '') throw invalidArgument(`${label} is empty; fetch it again`);
  const items = identityList(fromCadence(parseUserJson(json, label)));
  if (!Array.isArray(items)) {
    throw invalidArgument(
      `${label} lists no node identities; it must be a node-infos.pub.json, a node-info.pub.<id>.json or a protocol snapshot`,
    );
  }
  return items.flatMap((item, position) => {
    const node = executionNodeIn(item, `${label}, node ${position + 1}:`, isStrict);
    return node ? [{ id: node.id, address: { host: node.host, port: ingressPort, tls: false } }] : [];
  });
}

/** Reads `--node-infos`. A person may have edited that file, so an unknown role or a missing address is refused. */
export function readNodeInfos(json: string, ingressPort: number, label: string): ExecutionIdentity[] {
  const identities = readExecutionIdentities(json, ingressPort, label, true);
  if (identities.length === 0)
    throw invalidArgument(
      `${label} lists no node that has the role "execution" and an address; check the file`,
    );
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

/** `where` names the file and the node, at the start of an error message. */
function executionNodeIn(
  item: unknown,
  where: string,
  isStrict: boolean,
): { id: Id; host: string } | undefined {
  const identity = field(item, 'EncodableIdentitySkeleton') ?? item;
  const valueOf = (name: string, holder = identity): unknown => soleField(holder, name, `${where} it`);
  const refusal = (problem: string): Error => invalidArgument(`${where} ${problem}`);
  const wordOf = (value: unknown): string => String(value).trim().toLowerCase();

  const given = valueOf('Role');
  if (typeof given !== 'string' && typeof given !== 'number')
    throw refusal('it must be an object with a Role');
  const role = ROLES[Number(given) - 1] ?? wordOf(given);
  if (isStrict && !ROLES.includes(role))
    throw refusal(`Role must be one of ${ROLES.join(', ')}, but is ${quote(role)}`);
  if (role !== 'execution' || parseBoolean(valueOf('Ejected', item) ?? false, `${where} Ejected`))
    return undefined;
  const status = valueOf('ParticipationStatus', item);
  if (typeof status === 'string' && wordOf(status) === 'epochparticipationstatusejected') return undefined;

  // The staking contract calls the address `networkingAddress`.
  const address = valueOf('networkingAddress') ?? valueOf('Address');
  if (isStrict && address === undefined)
    throw refusal('it has no Address; give host:port, or "" to leave the node out');
  const nodeId = valueOf('NodeID') ?? valueOf('id');
  if (nodeId === undefined)
    throw refusal(
      'it has no NodeID; in place of a node-config.json, give the node-infos.pub.json made from it',
    );
  if (typeof nodeId === 'number')
    throw refusal('NodeID is a number, of which JSON keeps few digits; put it in quotes');
  const id = parseId(nodeId, `${where} NodeID`);
  if ((address ?? '') === '') return undefined;
  const host = typeof address === 'string' ? splitHostPort(address)?.host : undefined;
  if (!host) throw refusal(`Address must be host:port, but is ${quote(address)}`);
  return { id, host };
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
