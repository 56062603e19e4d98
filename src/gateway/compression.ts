import { promisify } from 'node:util';
import * as zlib from 'node:zlib';
import pLimit from 'p-limit';
import { SMALL_BYTES } from '../store/sizes.js';

type Decoder = (bytes: Buffer, options: { maxOutputLength: number }) => Promise<Buffer>;

const inflate = promisify(zlib.inflate);
const inflateRaw = promisify(zlib.inflateRaw);

const DECODERS = new Map<string, Decoder>([
  ['identity', (bytes) => Promise.resolve(bytes)],
  ['gzip', promisify(zlib.gunzip)],
  // Flow's nodes send raw deflate, where everyone else wraps it in zlib's header.
  ['deflate', (bytes, options) => inflate(bytes, options).catch(() => inflateRaw(bytes, options))],
  ['br', promisify(zlib.brotliDecompress)],
]);

const USUAL_LIST = new RegExp(`^(?:(?:${[...DECODERS.keys()].join('|')})(?:, ?|$))+$`);

export const gzip: (bytes: Buffer) => Promise<Buffer> = promisify(zlib.gzip);

/** Large bodies are unpacked one at a time. zlib would advance them all together, and hold all their output. */
const largeOutputs = pLimit(1);

/** Gives undefined for an unknown encoding, for damaged data and for more than `maxBytes` of output. */
export async function decompress(
  bytes: Buffer,
  encoding: string,
  maxBytes: number,
): Promise<Buffer | undefined> {
  const upTo = async (maxOutputLength: number): Promise<Buffer | undefined> =>
    DECODERS.get(encoding.toLowerCase())?.(bytes, { maxOutputLength }).catch(() => undefined);
  return (await upTo(Math.min(SMALL_BYTES, maxBytes))) ?? largeOutputs(() => upTo(maxBytes));
}

/** Removes the encodings that the gateway cannot read from an accept-encoding list. */
export function readableEncodings(accepted: string): string {
  if (USUAL_LIST.test(accepted)) return accepted;
  const isReadable = (item: string): boolean => DECODERS.has(item.replace(/;.*/s, '').trim().toLowerCase());
  return accepted.split(',').filter(isReadable).join(',').trim() || 'identity';
}
