import type { Id } from '../model/ids.js';
import type { SimChain } from './chain/chain.js';
import { deriveId, Random } from './random.js';

export type Role = 'collection' | 'consensus' | 'execution' | 'verification' | 'access';
/** The snapshot layouts of flow-go: `A` up to v0.33, `B` up to v0.42, and `C` since then. */
export type SnapshotLayout = 'A' | 'B' | 'C';

/** An entry of `node-infos.pub.json`. Keys are hex. */
export interface NodeInfo {
  readonly Role: Role;
  readonly Address: string;
  readonly NodeID: Id;
  readonly Weight: number;
  readonly NetworkPubKey: string;
  readonly StakingPubKey: string;
}

/** A snapshot's node may lack its weight and its keys. */
type Identity = Partial<NodeInfo>;
type SnapshotContext = Pick<SimChain, 'chainId' | 'sporkId' | 'rootHeight' | 'sealedHeight'>;

const PEER_PORT = 3569;
const WEIGHT = 100;
const DEFAULT_CONTEXT: SnapshotContext = {
  chainId: 'flow-localnet',
  sporkId: deriveId('spork'),
  rootHeight: 0,
  sealedHeight: 1,
};

/** The keys have the right length, but are not points on a curve. */
export function nodeInfo(role: Role, id: Id, host: string): NodeInfo {
  const random = new Random('keys', id);
  return {
    Role: role,
    Address: `${host}:${PEER_PORT}`,
    NodeID: id,
    Weight: WEIGHT,
    NetworkPubKey: random.hex(64),
    StakingPubKey: random.hex(96),
  };
}

function encodeIdentity(identity: Identity, weightField: 'Weight' | 'InitialWeight'): object {
  const base64 = (hex?: string): string | undefined => hex && Buffer.from(hex, 'hex').toString('base64');
  return {
    NodeID: identity.NodeID,
    Address: identity.Address,
    Role: identity.Role,
    [weightField]: identity.Weight ?? WEIGHT,
    StakingPubKey: base64(identity.StakingPubKey),
    NetworkPubKey: base64(identity.NetworkPubKey),
  };
}

function stateEntry(layout: 'B' | 'C', identities: readonly Identity[]): object {
  const table = identities.map((identity) => {
    const skeleton = encodeIdentity(identity, 'InitialWeight');
    return {
      ...(layout === 'B' ? skeleton : { EncodableIdentitySkeleton: skeleton }),
      ParticipationStatus: 'EpochParticipationStatusActive',
    };
  });
  const participants = identities.map((identity) => encodeIdentity(identity, 'InitialWeight'));
  return {
    EpochEntry: { CurrentEpochSetup: { Participants: participants }, CurrentEpochIdentityTable: table },
  };
}

/**
 * A protocol state snapshot, ready for `JSON.stringify`. B and C also list an older state entry, whose
 * only Execution node has left: a reader must follow the last block to the newest entry.
 */
export function buildSnapshot(
  layout: SnapshotLayout,
  identities: readonly Identity[],
  { chainId, sporkId, rootHeight, sealedHeight }: SnapshotContext = DEFAULT_CONTEXT,
): object {
  if (layout === 'A') {
    return {
      Head: { ChainID: chainId, Height: sealedHeight },
      Identities: identities.map((identity) => encodeIdentity(identity, 'Weight')),
    };
  }
  const olderId = deriveId(sporkId, 'older protocol state');
  const newestId = deriveId(sporkId, 'newest protocol state');
  const departed = nodeInfo('execution', deriveId('departed node'), 'departed.devnet.invalid');
  const blockWith = (stateId: Id): object => {
    const block = { Payload: { ProtocolStateID: stateId } };
    return layout === 'B' ? block : { Block: block };
  };
  return {
    SealingSegment: {
      Blocks: [blockWith(olderId), blockWith(newestId)],
      ProtocolStateEntries: {
        [olderId]: stateEntry(layout, [departed]),
        [newestId]: stateEntry(layout, identities),
      },
    },
    Params: { ChainID: chainId, SporkID: sporkId, SporkRootBlockHeight: rootHeight },
  };
}
