import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { isVouchedFor, parseNetworkKey } from '../../src/nodes/network-key.js';

// Made by go-libp2p v0.38.2's tls.NewIdentity, which is how a Flow node makes its certificate.
const { certificate: pem, networkPubKey } = JSON.parse(
  readFileSync(new URL('libp2p-certificate.json', import.meta.url), 'utf8'),
);
const certificate = new X509Certificate(pem);
const key = parseNetworkKey(networkPubKey, 'the key');
const flipped = (at) => certificate.raw.map((byte, position) => (position === at ? byte ^ 1 : byte));

describe('a network key', () => {
  it.each([
    ['hex', networkPubKey],
    ['upper-case hex with 0x', `0x${networkPubKey.toUpperCase()}`],
    ['an uncompressed point', `04${networkPubKey}`],
    ['base64', Buffer.from(networkPubKey, 'hex').toString('base64')],
  ])("given as %s vouches for its node's certificate", (_name, text) => {
    expect(isVouchedFor(certificate, parseNetworkKey(text, 'the key'))).toBe(true);
  });

  it("does not vouch for another node's", () => {
    expect(isVouchedFor(certificate, generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey)).toBe(
      false,
    );
  });

  it('does not vouch for a certificate whose own key was swapped, or whose signature is cut or changed', () => {
    const { publicKey, raw } = certificate;
    const selfSigned = (parts) => isVouchedFor({ raw, publicKey, verify: () => true, ...parts }, key);
    // The signature is the last 72 bytes before the certificate's own algorithm and signature.
    const end = raw.lastIndexOf(Buffer.from('300a06082a8648ce3d040302', 'hex'));

    expect([selfSigned({}), selfSigned({ publicKey: key })]).toEqual([true, false]);
    for (let at = end - 72; at < end; at++) {
      expect(selfSigned({ raw: flipped(at) })).toBe(false);
      expect(selfSigned({ raw: raw.subarray(0, at) })).toBe(false);
    }
  });

  it.each([
    ['serial number', 20],
    ['key, which is then on no curve', certificate.raw.indexOf('03420004', 'hex') + 10],
  ])('does not vouch for a certificate with a bit changed in its %s', (_name, at) => {
    expect(isVouchedFor(new X509Certificate(flipped(at)), key)).toBe(false);
  });

  it.each([
    ['ab'.repeat(32), 'as 128 hex digits or base64'],
    ['ab'.repeat(64), 'is not a P-256 public key'],
  ])('is refused: case %#', (text, message) => {
    expect(() => parseNetworkKey(text, '--access-node-key')).toThrow(message);
  });
});
