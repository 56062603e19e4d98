import { createHash } from 'node:crypto';
import type { HeightRange } from '../../base/ranges.js';

const HEIGHT_DIGITS = 16;
const HASH_DIGITS = 16;

export function sha256(content: Buffer | string): string {
  return createHash('sha256').update(content).digest('hex');
}

function stem({ from, to }: HeightRange, hash: string): string {
  const padded = [from, to].map((height) => String(height).padStart(HEIGHT_DIGITS, '0'));
  return [...padded, hash.slice(0, HASH_DIGITS)].join('-');
}

/** Names follow from contents, so no export ever replaces the work of another. */
export function chunkName(range: HeightRange, hash: string): string {
  return `blocks-${stem(range, hash)}.jsonl.gz`;
}

export function manifestName(range: HeightRange, hash: string): string {
  return `manifest-${stem(range, hash)}.json`;
}

/** The heights in a chunk's file name. Undefined for any other file. */
export function rangeOfChunkPath(path: string): HeightRange | undefined {
  const [, from, to] = /(?:^|\/)blocks-(\d{16})-(\d{16})-[0-9a-f]{16}\.jsonl\.gz$/.exec(path) ?? [];
  return from === undefined ? undefined : { from: Number(from), to: Number(to) };
}

export function isManifestPath(path: string): boolean {
  return /(?:^|\/)manifest-\d{16}-\d{16}-[0-9a-f]{16}\.json$/.test(path);
}

export function isArchivePath(path: string): boolean {
  return isManifestPath(path) || rangeOfChunkPath(path) !== undefined;
}
