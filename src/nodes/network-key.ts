import { createPublicKey, verify, type KeyObject, type X509Certificate } from 'node:crypto';
import { Constructed, fromBER, ObjectIdentifier, OctetString, type BaseBlock } from 'asn1js';
import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';

const IDENTITY_EXTENSION = '1.3.6.1.4.1.53594.1.1';
const SIGNED_PREFIX = Buffer.from('libp2p-tls-handshake:');
const MAX_CERTIFICATE_BYTES = 16_384;
const CONTEXT_CLASS = 3;
const EXTENSIONS_TAG = 3;

/** A node's P-256 network key: hex as in node-infos.pub.json, or base64 as in a snapshot. */
export function parseNetworkKey(text: string, name: string): KeyObject {
  const hex = /^(?:0x)?(?:04)?([0-9a-f]{128})$/i.exec(text)?.[1];
  const point = hex
    ? Buffer.from(hex, 'hex')
    : /^[\w+/-]{86}(==)?$/.test(text)
      ? Buffer.from(text, 'base64')
      : undefined;
  if (!point) {
    throw invalidArgument(
      `${name} must be the node's NetworkPubKey, as 128 hex digits or base64, but is ${quote(text.slice(0, 8))}...`,
    );
  }
  try {
    const [x, y] = [point.subarray(0, 32), point.subarray(32)].map((half) => half.toString('base64url'));
    return createPublicKey({ format: 'jwk', key: { kty: 'EC', crv: 'P-256', x, y } });
  } catch (cause) {
    throw invalidArgument(
      `${name} is not a P-256 public key; copy the NetworkPubKey of a staked Access node`,
      { cause },
    );
  }
}

/**
 * Whether the holder of `networkKey` vouches for the certificate. A node makes a new self-signed one
 * at each start, and signs its public key in an extension. The key named beside that signature proves
 * nothing, so only the signature is checked. The certificate's own signature covers the rest of it.
 */
export function isVouchedFor(certificate: X509Certificate, networkKey: KeyObject): boolean {
  const ownKey = publicKeyOf(certificate);
  if (!ownKey || !certificate.verify(ownKey)) return false;
  const signed = Buffer.concat([SIGNED_PREFIX, ownKey.export({ type: 'spki', format: 'der' })]);
  const signature = identitySignatureIn(certificate.raw);
  return signature !== undefined && verify('sha256', signed, networkKey, signature);
}

function publicKeyOf(certificate: X509Certificate): KeyObject | undefined {
  try {
    return certificate.publicKey;
  } catch {
    // OpenSSL reads a certificate even where it cannot read the key in it.
    return undefined;
  }
}

function identitySignatureIn(certificate: Uint8Array): Uint8Array | undefined {
  const [body] = partsOf(decode(certificate));
  const extensions = partsOf(body).find(
    ({ idBlock }) => idBlock.tagClass === CONTEXT_CLASS && idBlock.tagNumber === EXTENSIONS_TAG,
  );
  const identity = partsOf(partsOf(extensions)[0])
    .map(partsOf)
    .find(([id]) => id instanceof ObjectIdentifier && id.getValue() === IDENTITY_EXTENSION);
  const value = bytesOf(identity?.at(-1));
  const [, signature] = partsOf(value && decode(value));
  return bytesOf(signature);
}

function decode(der: Uint8Array): BaseBlock | undefined {
  if (der.length > MAX_CERTIFICATE_BYTES) return undefined;
  try {
    const { offset, result } = fromBER(der);
    return offset === der.length ? result : undefined;
  } catch {
    // Some malformed values are thrown instead of being reported.
    return undefined;
  }
}

function partsOf(block: BaseBlock | undefined): BaseBlock[] {
  return block instanceof Constructed ? block.valueBlock.value : [];
}

function bytesOf(block: BaseBlock | undefined): Uint8Array | undefined {
  return block instanceof OctetString ? block.valueBlock.valueHexView : undefined;
}
