import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { TxErrorsError } from '../../base/errors.js';
import type { HeightRange } from '../../base/ranges.js';
import type { BlockRecord } from '../../model/records.js';
import { rangeBody } from '../../model/schema/ranges.js';
import { encodeBlock } from './block.js';
import { hasTooManyValues } from './bounded-json.js';
import { chunkFingerprint } from './fingerprint.js';
import { MAX_CHUNK_BYTES, windowOf, type ChunkEntry } from './manifest.js';
import { chunkName, sha256 } from './names.js';
import { CHUNK_STAMP } from './version.js';

/** The most that a chunk holds before compression, unless it has only one block. */
const FULL_BYTES = 8 * 2 ** 20;
/** Leaves room for the first line, and for what gzip may add. */
const MAX_LINE_BYTES = MAX_CHUNK_BYTES - 2 ** 20;

interface UnpackedChunk {
  readonly range: { readonly from: number; to: number };
  readonly blocks: BlockRecord[];
  readonly lines: Buffer[];
  size: number;
}

/** Cuts ascending blocks into chunks. The same blocks are always cut in the same way. */
export async function* cutIntoChunks(
  pages: AsyncIterable<{ readonly blocks: readonly BlockRecord[] }>,
): AsyncGenerator<UnpackedChunk> {
  let chunk: UnpackedChunk | undefined;
  for await (const { blocks } of pages) {
    for (const block of blocks) {
      const { height } = block;
      const line = lineOf(block);
      if (chunk && (height > windowOf(chunk.range.from).to || chunk.size + line.length > FULL_BYTES)) {
        yield chunk;
        chunk = undefined;
      }
      chunk ??= { range: { from: height, to: height }, blocks: [], lines: [], size: 0 };
      chunk.range.to = height;
      chunk.blocks.push(block);
      chunk.lines.push(line);
      chunk.size += line.length;
    }
  }
  if (chunk) yield chunk;
}

function lineOf(block: BlockRecord): Buffer {
  try {
    const line = Buffer.from(`${JSON.stringify(encodeBlock(block))}\n`);
    if (line.length <= MAX_LINE_BYTES && !hasTooManyValues(line)) return line;
  } catch (error) {
    // The line would be longer than any string.
    if (!(error instanceof RangeError)) throw error;
  }
  throw new TxErrorsError(
    'incomplete',
    `block ${block.height} is too large for an archive; export the heights on either side of it`,
  );
}

export async function pack(
  { range, blocks, lines }: UnpackedChunk,
  chainId: string | null,
): Promise<{ entry: ChunkEntry; bytes: Buffer }> {
  const heading = JSON.stringify({ ...CHUNK_STAMP, chain_id: chainId, ...rangeBody(range) });
  const content = Buffer.concat([Buffer.from(`${heading}\n`), ...lines]);
  const bytes = await promisify(gzip)(content, { chunkSize: 2 ** 20 });
  return { entry: entryOf(range, blocks, content, bytes), bytes };
}

/** What a manifest says of a chunk, whose file is `bytes` and unpacks to `content`. */
export function entryOf(
  range: HeightRange,
  blocks: BlockRecord[],
  content: Buffer,
  bytes: Buffer,
): ChunkEntry {
  const hash = sha256(bytes);
  return {
    file: chunkName(range, hash),
    ...rangeBody(range),
    first_block_id: blocks[0]?.id ?? '',
    blocks: blocks.length,
    bytes: bytes.length,
    content_bytes: content.length,
    sha256: hash,
    outline: chunkFingerprint(blocks),
  };
}
