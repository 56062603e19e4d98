import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { buildSnapshot } from '../../src/devnet/identities.js';
import { readExecutionIdentities, readNodeInfos } from '../../src/nodes/identities.js';
import { isVouchedFor, parseNetworkKey } from '../../src/nodes/network-key.js';
import { idOf } from '../store/blocks.js';
import { fuzz, REFUSED, unlessRefused } from './run.js';
import { mutations } from './support.js';
import { applyValueEdits, typos, valueEdits } from './text-edits.js';

const { certificate: pem, networkPubKey } = JSON.parse(
  readFileSync(new URL('../nodes/libp2p-certificate.json', import.meta.url), 'utf8'),
);
const genuine = new X509Certificate(pem);
const key = parseNetworkKey(networkPubKey, 'the key');
const damagedCertificates = mutations(fc.constant(genuine.raw));

fuzz(
  'a damaged certificate is never accepted',
  { runs: 250, outcomes: ['no certificate', REFUSED], inputs: damagedCertificates },
  ({ damaged }) => {
    let certificate;
    try {
      certificate = new X509Certificate(damaged);
    } catch {
      return 'no certificate';
    }
    // OpenSSL drops what follows a certificate.
    if (certificate.raw.equals(genuine.raw)) return 'the same';

    strictEqual(isVouchedFor(certificate, key), false);
    return REFUSED;
  },
);

// The last 70 bytes of the extension, which only the certificate's own algorithm and signature follow.
const signature = genuine.raw
  .subarray(0, genuine.raw.lastIndexOf('300a06082a8648ce3d040302', 'hex'))
  .subarray(-70);

fuzz(
  "the reader of the extension takes any bytes, and accepts none without the node's signature",
  { runs: 200, outcomes: [REFUSED, 'signed'], inputs: damagedCertificates },
  ({ damaged }) => {
    if (!isVouchedFor({ raw: damaged, publicKey: genuine.publicKey, verify: () => true }, key))
      return REFUSED;

    ok(damaged.includes(signature));
    return 'signed';
  },
);

const spellings = fc.constantFrom(
  networkPubKey,
  `0x04${networkPubKey}`,
  Buffer.from(networkPubKey, 'hex').toString('base64'),
);

fuzz(
  'a mistyped network key is refused, or is the same key',
  { runs: 300, outcomes: [REFUSED, 'the same'], inputs: typos(spellings, [...'04afAFgx+/-_= '], 2) },
  async ({ damaged }) => {
    const read = await unlessRefused(() => parseNetworkKey(damaged, 'the key'));
    if (read === REFUSED) return REFUSED;

    ok(read.equals(key));
    return 'the same';
  },
);

const NODES = ['execution', 'access', 'execution'].map((Role, at) => ({
  Role,
  NodeID: idOf(at),
  Address: `n${at}:3569`,
}));
const LISTS = [NODES, ...['A', 'B', 'C'].map((layout) => buildSnapshot(layout, NODES))];

function objectsIn(value) {
  return typeof value === 'object' && value !== null
    ? [value, ...Object.values(value).flatMap(objectsIn)]
    : [];
}

fuzz(
  'a damaged list of nodes or snapshot is refused, or gives only Execution nodes that it holds',
  { runs: 300, outcomes: [REFUSED, 'read'], inputs: fc.tuple(fc.nat(LISTS.length - 1), valueEdits) },
  async ([layout, changes]) => {
    const document = applyValueEdits(LISTS[layout], changes);
    const read = await unlessRefused(() => readExecutionIdentities(JSON.stringify(document), 9000, 'it'));
    if (read === REFUSED) return REFUSED;
    const held = objectsIn(document)
      .map((node) =>
        Object.fromEntries(Object.entries(node).map(([name, value]) => [name.toLowerCase(), value])),
      )
      .filter(({ role }) => role === 'execution')
      .map(({ nodeid, address }) => `${nodeid}@${String(address).split(':')[0]}`);

    deepStrictEqual(
      read.filter(({ id, address }) => !held.includes(`${id}@${address.host}`)),
      [],
    );
    return 'read';
  },
);

fuzz(
  'a mistyped node-infos file is refused, or loses no Execution node',
  {
    runs: 300,
    outcomes: [REFUSED, 'read'],
    inputs: typos(fc.constant(JSON.stringify(NODES, null, 1)), [...'ex1:\n'], 1),
  },
  async ({ damaged }) => {
    const read = await unlessRefused(() => readNodeInfos(damaged, 9000, 'it'));
    if (read === REFUSED) return REFUSED;

    strictEqual(read.length, 2);
    return 'read';
  },
);
