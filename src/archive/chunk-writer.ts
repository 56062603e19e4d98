import { ignoreError, TxErrorsError } from '../base/errors.js';
import type { HeightRange } from '../base/ranges.js';
import type { Catalogue, ListedChunk } from './catalogue.js';
import { ChunkBuilder, type PackedChunk } from './format/chunk-builder.js';
import { unpack } from './format/chunk-reader.js';
import type { ChunkEntry } from './format/manifest.js';
import { sha256 } from './format/names.js';
import { pagesOf, type BlockPage, type BlockPages } from './pages.js';
import type { ArchiveReportBody } from './report.js';
import type { ArchiveStorage } from './storage/storage.js';

export interface ChunkWriterParts {
  readonly chainId: string | null;
  readonly pages: BlockPages;
  readonly storage: ArchiveStorage;
  readonly catalogue: Catalogue;
  readonly report: ArchiveReportBody;
  readonly signal: AbortSignal;
}

/** Writes a store's blocks as chunks, except those that the archive already holds whole. */
export class ChunkWriter {
  /** The chunks of the store's blocks, by file. Each is in the archive, and whole. */
  readonly own = new Map<string, ChunkEntry>();

  constructor(private readonly parts: ChunkWriterParts) {}

  /** `onPage` sees each page before any of it is written, and may throw. */
  async copy(range: HeightRange, onPage: (page: BlockPage) => void): Promise<void> {
    const { chainId, pages, signal } = this.parts;
    const builder = new ChunkBuilder(chainId);
    // One chunk is packed and written while the next is read.
    let writing: Promise<void> | undefined;
    const send = async (packing: Promise<PackedChunk> | undefined): Promise<void> => {
      await writing;
      writing = packing?.then((chunk) => this.write(chunk));
      writing?.catch(ignoreError);
    };
    try {
      for await (const page of pagesOf(pages, range, signal)) {
        if (page.chainInfo.chain_id !== chainId)
          throw new TxErrorsError('unavailable', 'the server changed its chain meanwhile; export again');
        onPage(page);
        for (const block of page.blocks) {
          const finished = builder.add(block);
          if (finished) await send(finished);
        }
      }
      await send(builder.finish());
    } finally {
      await writing;
    }
  }

  /** Reads the file, unless it still has the ETag with which an earlier export found it whole. */
  async isWhole({ path, entry }: Omit<ListedChunk, 'range'>): Promise<boolean> {
    const { storage, catalogue } = this.parts;
    if (this.own.has(path)) return true;
    if (catalogue.sizes.get(path) !== entry.bytes) return false;
    const etag = storage.etagOf?.(path);
    if (etag !== undefined && etag === catalogue.etags.get(path)) return true;
    const bytes = await storage.read(path, entry.bytes);
    return bytes !== undefined && sha256(bytes) === entry.sha256;
  }

  private async write(chunk: PackedChunk): Promise<void> {
    const { report, storage, catalogue } = this.parts;
    const held = await this.heldCopyOf(chunk);
    const entry = held ?? chunk.entry;
    const { file } = entry;
    if (this.own.has(file)) return;
    if (held) report.chunks.skipped++;
    else {
      await storage.write(file, chunk.bytes);
      if (catalogue.sizes.has(file)) report.notes.push(`${file} was damaged, and has been written again`);
      report.chunks.moved++;
      report.bytes += entry.bytes;
    }
    this.own.set(file, entry);
  }

  /** Finds a whole file with the chunk's content. Another build of zlib may have packed it into other bytes. */
  private async heldCopyOf({ entry, content }: PackedChunk): Promise<ChunkEntry | undefined> {
    const { storage, catalogue } = this.parts;
    if (await this.isWhole({ path: entry.file, entry })) return entry;
    if (catalogue.sizes.has(entry.file)) return undefined;
    for (const { path, entry: old } of catalogue.chunks) {
      if (old.start_height !== entry.start_height || old.content_bytes !== entry.content_bytes) continue;
      const packed = await storage.read(path, old.bytes);
      if (packed && (await unpack(old, packed).catch(ignoreError))?.equals(content))
        return { ...entry, file: old.file, bytes: old.bytes, sha256: old.sha256 };
    }
    return undefined;
  }
}
