import { describe, expect, it } from '@jest/globals';
import { readExecutionIdentities } from '../../src/flow/identities.js';

const [A, B] = ['ab', 'cd'].map((digits) => digits.repeat(32));
const node = (NodeID, Address, Role = 'execution') => ({ NodeID, Address, Role });
const read = (document) => readExecutionIdentities(JSON.stringify(document), 9000, 'the file');
const ONLY_A = [{ id: A, address: { host: 'en1.example.org', port: 9000, tls: false } }];
const EN1 = node(A, 'en1.example.org:3569');
const EJECTED = { ParticipationStatus: 'EpochParticipationStatusEjected' };
const entry = (...table) => ({ EpochEntry: { CurrentEpochIdentityTable: table } });

describe('node identities', () => {
  it.each([
    ['node-infos.pub.json', [node(B, 'cn.example.org:3569', 'collection'), EN1]],
    [
      'a list typed by hand',
      [{ role: ' Execution ', node_id: `0x${A.toUpperCase()}`, ADDRESS: ' EN1.example.org ' }],
    ],
    ['a list where one node has no address', [EN1, node(B, undefined)]],
    ['layout A', { Identities: [EN1, { ...node(B, 'b:1'), Ejected: true }] }],
    [
      'layout B',
      {
        SealingSegment: {
          Blocks: [{ Payload: { ProtocolStateID: 'old' } }, { Payload: { ProtocolStateID: 'new' } }],
          ProtocolStateEntries: {
            new: entry(EN1, { ...node(B, 'b:1'), ...EJECTED }),
            old: entry(node(B, 'b:1')),
          },
        },
      },
    ],
    [
      'layout C',
      {
        SealingSegment: {
          Blocks: [{ Block: { Payload: { ProtocolStateID: 'new' } } }],
          ProtocolStateEntries: {
            old: entry({ EncodableIdentitySkeleton: node(B, 'b:1') }),
            new: entry(
              { EncodableIdentitySkeleton: EN1 },
              { EncodableIdentitySkeleton: node(B, 'b:1'), ...EJECTED },
            ),
          },
        },
      },
    ],
  ])('are read from %s', (_name, document) => {
    expect(read(document)).toEqual(ONLY_A);
  });

  it.each([
    [{ nodes: [] }, 'the file lists no node identities'],
    [[EN1, 5], 'the file, node 2: it must be an object with a Role'],
    [[node('abc', 'a:1')], 'the file, node 1: NodeID must be 64 hex digits'],
    [[node(A, 'unix:/run/socket')], 'the file, node 1: Address must be host:port'],
  ])('refuse %j', (document, message) => {
    expect(() => read(document)).toThrow(message);
  });
});
