import { createPublicKey, verify, type KeyObject, type X509Certificate } from 'node:crypto';
import { fromBER, type OctetString, type Sequence } from 'asn1js';
import { invalidArgument } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The id of libp2p's extension, 1.3.6.1.4.1.53594.1.1, in DER. */
const IDENTITY_EXTENSION = Buffer.from('060a2b0601040183a25a0101', 'hex');
/** This may follow the id, and marks the extension as critical. */
const CRITICAL = Buffer.from('0101ff', 'hex');
const SIGNED_PREFIX = Buffer.from('libp2p-tls-handshake:');
const MAX_CERTIFICATE_BYTES = 16_384;

/** A node's P-256 network key: hex as in node-infos.pub.json, or base64 as in a snapshot. */
export function parseNetworkKey(text: string, name: string): KeyObject {
  const hex = /^(?:0x)?(?:04)?([0-9a-f]{128})$/i.exec(text)?.[1];
  const isBase64 = /^[\w+/-]{86}(==)?$/.test(text);
  const point = hex ? Buffer.from(hex, 'hex') : isBase64 && Buffer.from(text, 'base64');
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
  try {
    const { publicKey, raw } = certificate;
    if (raw.length > MAX_CERTIFICATE_BYTES) return false;
    const signed = Buffer.concat([SIGNED_PREFIX, publicKey.export({ type: 'spki', format: 'der' })]);
    return certificate.verify(publicKey) && verify('sha256', signed, networkKey, identitySignatureIn(raw));
  } catch {
    // OpenSSL reads a certificate even where the key or the extension in it is malformed.
    return false;
  }
}

/** Only the network key can make a signature that verifies, so it does no harm if this finds other bytes. */
function identitySignatureIn(certificate: Buffer): Uint8Array {
  let start = certificate.indexOf(IDENTITY_EXTENSION) + IDENTITY_EXTENSION.length;
  if (certificate.indexOf(CRITICAL, start) === start) start += CRITICAL.length;
  const value = fromBER(certificate.subarray(start)).result as OctetString;
  const [, signature] = (fromBER(value.valueBlock.valueHexView).result as Sequence).valueBlock.value;
  return (signature as OctetString).valueBlock.valueHexView;
}
