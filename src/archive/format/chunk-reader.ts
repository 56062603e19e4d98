import { isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { Value } from '@sinclair/typebox/value';
import { hasCode, messageOf } from '../../base/errors.js';
import { field } from '../../base/json.js';
import type { HeightRange } from '../../base/ranges.js';
import { quote } from '../../base/text.js';
import { shareEventLoop } from '../../base/time-slices.js';
import type { BlockRecord } from '../../model/records.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { decodeBlock } from './block.js';
import { parseBoundedJson } from './bounded-json.js';
import { entryOf } from './chunk-builder.js';
import { damaged } from './errors.js';
import { ChunkEntry, isConsistent, MAX_CHUNK_BYTES } from './manifest.js';
import { sha256 } from './names.js';
import { checkStamp } from './version.js';

const NEWLINE = 0x0a;

export function checkSize({ file, bytes }: ChunkEntry, size: number): void {
  if (size < bytes) throw damaged(file, `is cut: it has ${size} of its ${bytes} bytes`);
  if (size > bytes) throw damaged(file, `is altered: it has more than its ${bytes} bytes`);
}

export function checkBytes(entry: ChunkEntry, bytes: Buffer): void {
  checkSize(entry, bytes.length);
  if (sha256(bytes) !== entry.sha256) throw damaged(entry.file, 'is altered: it does not match its checksum');
}

/** Verifies the whole chunk, and gives its blocks. Fails with `bad_archive`, naming the file. */
export async function readChunk(
  entry: ChunkEntry,
  bytes: Buffer,
  chainId: string | null,
): Promise<BlockRecord[]> {
  const { file, content_bytes: size } = entry;
  checkBytes(entry, bytes);
  const content = await inflate(bytes, size);
  if (content?.length !== size)
    throw damaged(file, `does not unpack to the ${size} bytes that its manifest says`);
  const blocks = await blocksIn(content, file, rangeIn(entry), chainId);
  if (blocks.length !== entry.blocks)
    throw damaged(file, `holds ${blocks.length} blocks, where its manifest says ${entry.blocks}`);
  return blocks;
}

/** Verifies a chunk that no manifest lists by the checksum in its name. Undefined if it is damaged or foreign. */
export async function readUnlistedChunk(
  { path: file, range }: { path: string; range: HeightRange },
  bytes: Buffer,
  chainId: string | null,
): Promise<{ entry: ChunkEntry; blocks: BlockRecord[] } | undefined> {
  const content = await inflate(bytes, MAX_CHUNK_BYTES);
  if (!content) return undefined;
  const blocks = await blocksIn(content, file, range, chainId).catch(() => []);
  const entry = { ...entryOf(range, blocks, content, bytes), file };
  return Value.Check(ChunkEntry, entry) && isConsistent(entry) ? { entry, blocks } : undefined;
}

async function blocksIn(
  content: Buffer,
  file: string,
  { from, to }: HeightRange,
  chainId: string | null,
): Promise<BlockRecord[]> {
  if (!isUtf8(content) || content.at(-1) !== NEWLINE) throw damaged(file, 'is not whole lines of UTF-8');
  const blocks: BlockRecord[] = [];
  for (let start = 0, line = 1; start < content.length; line++) {
    const end = content.indexOf(NEWLINE, start);
    try {
      const value = parseBoundedJson(content.subarray(start, end));
      if (line === 1) checkHeading(file, value, chainId);
      else blocks.push(nextBlock(value, blocks.at(-1)?.height ?? from - 1, to));
    } catch (error) {
      throw hasCode(error, 'bad_archive')
        ? error
        : damaged(file, `has a bad line ${line} (${messageOf(error)})`);
    }
    start = end + 1;
    await shareEventLoop();
  }
  return blocks;
}

function inflate(bytes: Buffer, maxOutputLength: number): Promise<Buffer | undefined> {
  return promisify(gunzip)(bytes, { maxOutputLength, chunkSize: 2 ** 20 }).catch(() => undefined);
}

function checkHeading(file: string, heading: unknown, chainId: string | null): void {
  checkStamp(file, heading);
  const own = field(heading, 'chain_id');
  if (own !== null && own !== chainId)
    throw damaged(file, `is of chain ${quote(own)}, where its manifest says ${quote(chainId)}`);
}

function nextBlock(value: unknown, previousHeight: number, lastHeight: number): BlockRecord {
  const block = decodeBlock(value);
  if (block.height <= previousHeight || block.height > lastHeight)
    throw new Error(`height ${block.height} is out of order, or outside the chunk`);
  return block;
}
