import { ignoreError, TxErrorsError } from '../base/errors.js';
import type { HeightRange } from '../base/ranges.js';
import type { Catalogue, ListedChunk } from './catalogue.js';
import { ChunkBuilder, type PackedChunk } from './format/chunk-builder.js';
import { unpack } from './format/chunk-reader.js';
import type { ChunkEntry } from './format/manifest.js';
import { sha256 } from './format/names.js';
import type { BlockPage, BlockPages } from './pages.js';
import type { ArchiveReportBody } from './report.js';
import type { ArchiveStorage } from './storage/storage.js';

export interface ChunkWriterParts {
  readonly chainId: string | null;
  readonly pages: BlockPages;
  readonly place: ArchiveStorage;
  readonly catalogue: Catalogue;
  readonly report: ArchiveReportBody;
  readonly signal: AbortSignal;
}

/** Puts a store's blocks into the chunks of a place, and knows which of its files are whole. */
export class ChunkWriter {
  /** The chunks that the store's blocks have given, by file. Each is in the place, and whole. */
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
      for (let from: number | undefined = range.from; from !== undefined;) {
        signal.throwIfAborted();
        const page = await pages({ from, to: range.to });
        if (page.facts.chain_id !== chainId)
          throw new TxErrorsError('unavailable', 'the server changed its chain meanwhile; export again');
        onPage(page);
        for (const block of page.blocks) {
          const finished = builder.add(block);
          if (finished) await send(finished);
        }
        from = page.next;
      }
      await send(builder.finish());
    } finally {
      await writing;
    }
  }

  /** Reads the file, unless its ETag is still the one with which an earlier export found it whole. */
  async isWhole({ path, entry }: ListedChunk): Promise<boolean> {
    const { place, catalogue } = this.parts;
    if (this.own.has(path)) return true;
    if (catalogue.sizes.get(path) !== entry.bytes) return false;
    if (this.isUnchanged(path)) return true;
    const bytes = await place.read(path, entry.bytes);
    return bytes !== undefined && sha256(bytes) === entry.sha256;
  }

  private isUnchanged(path: string): boolean {
    const etag = this.parts.place.etagOf?.(path);
    return etag !== undefined && etag === this.parts.catalogue.etags.get(path);
  }

  private async write(chunk: PackedChunk): Promise<void> {
    const { report, place, catalogue } = this.parts;
    if (this.own.has(chunk.entry.file)) return;
    const held = await this.heldCopyOf(chunk);
    const entry = held ?? chunk.entry;
    const { file } = entry;
    if (this.own.has(file)) return;
    if (held) report.chunks.skipped++;
    else {
      await place.write(file, chunk.bytes);
      if (catalogue.sizes.has(file)) report.notes.push(`${file} was damaged, and has been written again`);
      report.chunks.moved++;
      report.bytes += entry.bytes;
    }
    this.own.set(file, entry);
  }

  /** The entry of a whole file with this content. Builds of zlib pack the same content into different bytes. */
  private async heldCopyOf({ entry, bytes, content }: PackedChunk): Promise<ChunkEntry | undefined> {
    const { place, catalogue } = this.parts;
    if (catalogue.sizes.has(entry.file)) {
      const isThere = catalogue.sizes.get(entry.file) === bytes.length;
      return isThere && (this.isUnchanged(entry.file) || (await place.holds(entry.file, bytes)))
        ? entry
        : undefined;
    }
    for (const { path, entry: old } of catalogue.chunks) {
      if (old.start_height !== entry.start_height || old.content_bytes !== entry.content_bytes) continue;
      const packed = await place.read(path, old.bytes);
      if (packed && (await unpack(old, packed).catch(ignoreError))?.equals(content))
        return { ...entry, file: old.file, bytes: old.bytes, sha256: old.sha256 };
    }
    return undefined;
  }
}
