import { invalidArgument, messageOf } from '../base/errors.js';
import { field, isObject } from '../base/json.js';
import { oneLine, quote } from '../base/text.js';
import { splitHostPort, type NodeAddress } from './address.js';
import { parseId, type Id } from './ids.js';

export interface ExecutionIdentity {
  readonly id: Id;
  readonly address: NodeAddress;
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
  const identities = identityList(parseJson(json, label));
  if (!Array.isArray(identities)) {
    throw invalidArgument(
      `${label} lists no node identities; it must be a node-infos.pub.json or a protocol snapshot`,
    );
  }
  return identities.flatMap((item: unknown, position) => {
    const identity = field(item, 'EncodableIdentitySkeleton') ?? item;
    const place = `${label}, node ${position + 1}:`;
    const role = field(identity, 'Role');
    if (typeof role !== 'string') throw invalidArgument(`${place} it must be an object with a Role`);
    if (role.trim().toLowerCase() !== 'execution' || isEjected(item)) return [];

    const id = parseId(field(identity, 'NodeID'), `${place} NodeID`);
    const address = field(identity, 'Address') ?? '';
    if (address === '') return [];
    const host = typeof address === 'string' ? splitHostPort(address)?.host : undefined;
    if (!host) throw invalidArgument(`${place} Address must be host:port, but is ${quote(address)}`);
    return [{ id, address: { host, port: ingressPort, tls: false } }];
  });
}

function parseJson(json: string, label: string): unknown {
  try {
    return JSON.parse(json);
  } catch (cause) {
    throw invalidArgument(`${label} is not valid JSON: ${oneLine(messageOf(cause))}`, { cause });
  }
}

function isEjected(item: unknown): boolean {
  return (
    field(item, 'Ejected') === true ||
    field(item, 'ParticipationStatus') === 'EpochParticipationStatusEjected'
  );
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
