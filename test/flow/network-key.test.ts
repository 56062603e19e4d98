import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { isVouchedFor, parseNetworkKey } from '../../src/flow/network-key.js';

// Made by go-libp2p v0.38.2's tls.NewIdentity, which is how a Flow node makes its certificate.
const { certificate: pem, networkPubKey } = JSON.parse(
  readFileSync(new URL('libp2p-certificate.json', import.meta.url), 'utf8'),
);
const certificate = new X509Certificate(pem);
const key = parseNetworkKey(networkPubKey, 'the key');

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
    expect(isVouchedFor({ raw, publicKey: key }, key)).toBe(false);
    // The signature is the last 72 bytes before the certificate's own algorithm and signature.
    const end = raw.lastIndexOf(Buffer.from('300a06082a8648ce3d040302', 'hex'));
    for (let at = 0; at < raw.length; at++) {
      const changed = Buffer.from(raw);
      changed[at] ^= 0x81;
      const isVouched = isVouchedFor({ raw: changed, publicKey }, key);
      if (at >= end - 72 && at < end) expect(isVouched).toBe(false);
      expect(isVouchedFor({ raw: raw.subarray(0, at), publicKey }, key)).toBe(false);
    }
  });

  it.each([
    ['ab'.repeat(32), 'as 128 hex digits or base64'],
    ['ab'.repeat(64), 'is not a P-256 public key'],
  ])('is refused: case %#', (text, message) => {
    expect(() => parseNetworkKey(text, '--access-node-key')).toThrow(message);
  });
});
