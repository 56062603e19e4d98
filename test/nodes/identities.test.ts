import { describe, expect, it } from '@jest/globals';
import { readExecutionIdentities, readNodeInfos } from '../../src/nodes/identities.js';

const [A, B] = ['ab', 'cd'].map((digits) => digits.repeat(32));
const node = (NodeID, Address, Role = 'execution') => ({ NodeID, Address, Role });
const read = (document) => readExecutionIdentities(JSON.stringify(document), 9000, 'the file');
const ONLY_A = [{ id: A, address: { host: 'en1.example.org', port: 9000, tls: false } }];
const EN1 = node(A, 'en1.example.org:3569');
const EJECTED = { ParticipationStatus: 'EpochParticipationStatusEjected' };
const entry = (...table) => ({ EpochEntry: { CurrentEpochIdentityTable: table } });
const STAKED = {
  id: A,
  role: 3,
  networkingAddress: 'en1.example.org:3569',
  tokensStaked: 125_000_000_000_000,
};
const PRIVATE = { ...EN1, NetworkPrivKey: 'c4nary', StakingPrivKey: 'c4nary' };
const cadence = ({ id, role, networkingAddress }) => ({
  type: 'Struct',
  value: {
    id: 'A.0000000000000001.FlowIDTableStaking.NodeInfo',
    fields: [
      { name: 'id', value: { type: 'String', value: id } },
      { name: 'role', value: { type: 'UInt8', value: String(role) } },
      { name: 'networkingAddress', value: { type: 'String', value: networkingAddress } },
    ],
  },
});

describe('node identities', () => {
  it.each([
    ['node-infos.pub.json', [node(B, 'cn.example.org:3569', 'collection'), EN1]],
    [
      'a list typed by hand',
      [{ role: ' Execution ', node_id: `0x${A.toUpperCase()}`, ADDRESS: ' EN1.example.org ' }],
    ],
    ['a list where one node has no address', [EN1, node(B, undefined)]],
    ['node-info.pub.<id>.json', { ...EN1, Weight: 100, NetworkPubKey: 'ab' }],
    ['node-info.priv.json', PRIVATE],
    ['intermediary-bootstrapping-data.json', { RootEpochSetup: { Participants: [EN1] } }],
    ['the answer to get-identity', { output: { EncodableIdentitySkeleton: EN1 } }],
    ['flow accounts staking-info', { delegation: [], staking: [STAKED, { ...STAKED, id: B, role: 5 }] }],
    ["a script's node", cadence(STAKED)],
    ["a script's nodes", { type: 'Array', value: [STAKED, { ...STAKED, id: B, role: 1 }].map(cadence) }],
    ["a preview's snapshot", { SealingSegment: {}, Epochs: { Current: { InitialIdentities: [EN1] } } }],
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
    [{ nodes: [] }, 'node-infos.pub.json'],
    [[EN1, 5], /the file, node 2.*Role/],
    [[node(undefined, 'a:1')], 'node-config.json'],
    [[node('abc', 'a:1')], /the file, node 1.*NodeID/],
    [[node(A, 'unix:/run/socket')], /the file, node 1.*Address/],
  ])('refuse %j', (document, message) => {
    expect(() => read(document)).toThrow(message);
  });

  it.each([
    JSON.stringify({ ...PRIVATE, Role: 'access' }),
    JSON.stringify({ ...PRIVATE, Address: PRIVATE }),
    JSON.stringify({ PrivateKey: 'c4nary' }),
    JSON.stringify(PRIVATE).replace('"c4nary"', 'c4nary'),
    JSON.stringify(PRIVATE).slice(0, -2),
  ])('refuse the private file %s without repeating a key', (text) => {
    expect(() => readNodeInfos(text, 9000, 'the file')).toThrow(/^the file(?!.*c4nary)/s);
  });
});
