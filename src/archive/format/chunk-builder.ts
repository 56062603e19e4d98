import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { TxErrorsError } from '../../base/errors.js';
import type { BlockRecord } from '../../model/records.js';
import { rangeBody } from '../../model/schema/ranges.js';
import { encodeBlock } from './block.js';
import { hasTooManyValues } from './bounded-json.js';
import { MAX_CHUNK_BYTES, windowOf, type ChunkEntry } from './manifest.js';
import { chunkName, sha256 } from './names.js';
import { blockFingerprint, chunkFingerprint } from './fingerprint.js';
import { CHUNK_STAMP } from './version.js';

/** The most that a chunk holds before compression, unless it has only one block. */
const FULL_BYTES = 8 * 2 ** 20;
/** Leaves room for the first line, and for what gzip may add. */
const MAX_LINE_BYTES = MAX_CHUNK_BYTES - 2 ** 20;

export interface PackedChunk {
  readonly entry: ChunkEntry;
  readonly bytes: Buffer;
  /** The lines, before compression. */
  readonly content: Buffer;
}

interface OpenChunk {
  readonly first: Pick<BlockRecord, 'id' | 'height'>;
  readonly lines: Buffer[];
  readonly fingerprints: (string | undefined)[];
  lastHeight: number;
  bytes: number;
}

/** Cuts ascending blocks into chunks. The same blocks are always cut in the same way. */
export class ChunkBuilder {
  private open: OpenChunk | undefined;

  constructor(private readonly chainId: string | null) {}

  /** Gives the finished chunk if this block starts a new one. */
  add(block: BlockRecord): Promise<PackedChunk> | undefined {
    const { id, height } = block;
    const line = lineOf(block);
    const isFull =
      this.open &&
      (height > windowOf(this.open.first.height).to || this.open.bytes + line.length > FULL_BYTES);
    const finished = isFull ? this.finish() : undefined;
    const open = (this.open ??= {
      first: { id, height },
      lines: [],
      fingerprints: [],
      lastHeight: 0,
      bytes: 0,
    });
    open.lines.push(line);
    open.fingerprints.push(blockFingerprint(block));
    open.lastHeight = height;
    open.bytes += line.length;
    return finished;
  }

  /** Gives the chunk that is still open, if there is one. */
  finish(): Promise<PackedChunk> | undefined {
    const { open } = this;
    this.open = undefined;
    return open && pack(open, this.chainId);
  }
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

async function pack(chunk: OpenChunk, chainId: string | null): Promise<PackedChunk> {
  const range = { from: chunk.first.height, to: chunk.lastHeight };
  const heading = JSON.stringify({ ...CHUNK_STAMP, chain_id: chainId, ...rangeBody(range) });
  const content = Buffer.concat([Buffer.from(`${heading}\n`), ...chunk.lines]);
  const bytes = await promisify(gzip)(content, { chunkSize: 2 ** 20 });
  const hash = sha256(bytes);
  const entry = {
    file: chunkName(range, hash),
    ...rangeBody(range),
    first_block_id: chunk.first.id,
    blocks: chunk.lines.length,
    bytes: bytes.length,
    content_bytes: content.length,
    sha256: hash,
    outline: chunkFingerprint(chunk.fingerprints),
  };
  return { entry, bytes, content };
}
