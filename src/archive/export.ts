import { isDeepStrictEqual } from 'node:util';
import { hasCode, ignoreError, TxErrorsError } from '../base/errors.js';
import { demandsEveryHeight, requestedRange, type RangeRequest } from '../base/range-request.js';
import { clip, formatRanges, hull, subtract, type HeightRange } from '../base/ranges.js';
import { counted } from '../base/text.js';
import type { Progress } from '../schema/jobs.js';
import { rangeBody, rangeIn } from '../schema/ranges.js';
import { readCatalogue, type Catalogue } from './catalogue.js';
import { factsWithin, intendedIn, mergeFacts } from './facts.js';
import { ChunkBuilder, type PackedChunk } from './format/chunk-builder.js';
import { readStray } from './format/chunk-reader.js';
import { encodeManifest, MAX_CHUNK_BYTES, type ChunkEntry, type Facts } from './format/manifest.js';
import { refusal } from './format/refusals.js';
import { blockIdsIn, type BlockPages } from './pages.js';
import type { Place } from './places/place.js';
import { emptyReport, type ArchiveReportBody } from './report.js';
import { StateTally } from './shortfall.js';

/** Adds to an archive what it lacks of a store. It replaces only damaged chunks, and removes nothing. */
export async function exportArchive(
  request: RangeRequest,
  { pages, place }: { pages: BlockPages; place: Place },
  progress: Progress,
  signal: AbortSignal,
): Promise<ArchiveReportBody> {
  const { facts, stored } = await pages({ from: 0, to: 0 });
  const own = stored && hull([stored, intendedIn(facts)]);
  if (!own) return { ...emptyReport(), summary: 'Nothing is stored, so nothing is exported.' };
  const range = requestedRange(request, own);
  const catalogue = await readCatalogue(place, { isDeep: false });
  const run = new Export(range, factsWithin(facts, range), place, catalogue);
  try {
    await run.writeChunks(pages, progress, signal);
    await run.adoptStrays(pages, signal);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return signal.aborted ? run.stopped() : run.finish(demandsEveryHeight(request));
}

class Export {
  private readonly report: ArchiveReportBody;
  private readonly tally = new StateTally();
  private readonly own: ChunkEntry[] = [];
  private readonly adopted: ChunkEntry[] = [];
  private readonly written = new Set<string>();
  private readonly hasNewFacts: boolean;

  constructor(
    private readonly range: HeightRange,
    private readonly facts: Facts,
    private readonly place: Place,
    private readonly catalogue: Catalogue,
  ) {
    this.report = { ...emptyReport(), range: rangeBody(range) };
    try {
      this.hasNewFacts = !isDeepStrictEqual(mergeFacts(facts, catalogue.facts, 'the store'), catalogue.facts);
    } catch (error) {
      if (!hasCode(error, 'conflict')) throw error;
      throw this.foreign(catalogue.manifests[0]?.path ?? place.name, error.message);
    }
  }

  async writeChunks(pages: BlockPages, progress: Progress, signal: AbortSignal): Promise<void> {
    const builder = new ChunkBuilder(this.facts.chain_id);
    const landmarks = new Map(this.catalogue.chunks.map((chunk) => [chunk.range.from, chunk]));
    // One chunk is packed and written while the next is read.
    let writing: Promise<void> | undefined;
    const send = async (packing: Promise<PackedChunk> | undefined): Promise<void> => {
      await writing;
      writing = packing?.then((chunk) => this.write(chunk));
      writing?.catch(ignoreError);
    };
    try {
      for (let from: number | undefined = this.range.from; from !== undefined;) {
        if (signal.aborted) return;
        const page = await pages({ from, to: this.range.to });
        if (page.facts.chain_id !== this.facts.chain_id)
          throw new TxErrorsError('unavailable', 'the server changed its chain meanwhile; export again');
        for (const block of page.blocks) {
          const landmark = landmarks.get(block.height);
          if (landmark && landmark.entry.first_block_id !== block.id)
            throw this.foreign(landmark.path, `the store has another block at height ${block.height}`);
          const finished = builder.add(block);
          if (finished) await send(finished);
        }
        this.tally.add(page);
        progress.done += page.blocks.length;
        progress.total = progress.done + page.blocksLeft;
        from = page.next;
      }
      await send(builder.finish());
    } finally {
      await writing;
    }
  }

  /** A killed export leaves chunks that a rerun cuts differently, and that may hold what is pruned by now. */
  async adoptStrays(pages: BlockPages, signal: AbortSignal): Promise<void> {
    const listed = new Set(this.own.map(({ file }) => file));
    for (const stray of this.catalogue.strays) {
      if (signal.aborted) return;
      if (listed.has(stray.path) || clip([stray.range], this.range).length === 0) continue;
      const bytes = await this.place.read(stray.path, MAX_CHUNK_BYTES);
      const found = bytes && (await readStray(stray, bytes, this.facts.chain_id));
      const ids = await blockIdsIn(pages, stray.range);
      if (found?.blocks.every(({ height, id }) => (ids.get(height) ?? id) === id))
        this.adopted.push(found.entry);
      else this.report.notes.push(`${stray.path} is in no manifest, and is damaged or foreign; remove it`);
    }
  }

  stopped(): ArchiveReportBody {
    const summary = `Stopped on request after ${counted(this.report.blocks, 'block')}. Run it again to finish the archive.`;
    return { ...this.report, summary };
  }

  /** Writes the manifest, which lists what the earlier ones lack, or put behind other chunks. */
  async finish(demandsAll: boolean): Promise<ArchiveReportBody> {
    const { report, range, catalogue, place, tally } = this;
    const unlisted = [...this.own.filter((entry) => !this.goesFirst(entry)), ...this.adopted];
    const pruned = subtract(tally.removed, catalogue.pruned);
    const isEmpty = report.blocks === 0 && tally.removed.length === 0;
    // Before a manifest vouches for them, and before the report lets anyone delete the store.
    await place.settle?.();
    if (!isEmpty && (unlisted.length > 0 || pruned.length > 0 || this.hasNewFacts)) {
      const { name, bytes } = encodeManifest({
        created_at: new Date().toISOString(),
        ...this.facts,
        range: rangeBody(range),
        pruned: pruned.map(rangeBody),
        ...(tally.partial.length > 0 && { partial: tally.partial.map(rangeBody) }),
        chunks: unlisted,
      });
      await place.write(name, bytes);
      report.manifest = name;
    }
    const lostChunks = this.lostChunks();
    report.notes.push(...lostChunks);
    const findings = tally.shortfall(range);
    const heights = `heights ${formatRanges([range])}`;
    const { moved, skipped } = report.chunks;
    const done = isEmpty
      ? `The store has nothing at ${heights}, so nothing is exported.`
      : `Exported ${counted(report.blocks, 'block')} of ${heights} to ${place.name}: ` +
        `${counted(moved, 'chunk')} written (${counted(report.bytes, 'byte')}), ${skipped} already there.`;
    const sentences = [
      done,
      findings.length > 0 && !isEmpty && 'Not every height is complete in the store.',
      lostChunks.length > 0 && 'The archive is NOT whole.',
    ];
    return {
      ...report,
      ok: lostChunks.length === 0 && (findings.length === 0 || !(demandsAll || isEmpty)),
      summary: sentences.filter(Boolean).join(' '),
      findings,
    };
  }

  private async write({ entry, bytes }: PackedChunk): Promise<void> {
    const { report, place, catalogue } = this;
    const isThere = catalogue.sizes.has(entry.file);
    if (isThere && (await place.holds(entry.file, bytes))) report.chunks.skipped++;
    else {
      await place.write(entry.file, bytes);
      this.written.add(entry.file);
      if (isThere) report.notes.push(`${entry.file} was damaged, and has been written again`);
      report.chunks.moved++;
      report.bytes += bytes.length;
    }
    report.blocks += entry.blocks;
    this.own.push(entry);
  }

  /** Whether an import reads this chunk before any other of its heights, whose texts would otherwise win. */
  private goesFirst(entry: ChunkEntry): boolean {
    const own = rangeIn(entry);
    const meets = ({ from, to }: HeightRange): boolean => from <= own.to && own.from <= to;
    if (this.adopted.map(rangeIn).some(meets)) return false;
    return this.catalogue.chunks.find(({ range }) => meets(range))?.path === entry.file;
  }

  /** What earlier exports wrote and the place no longer has whole. An import will refuse each. */
  private lostChunks(): string[] {
    const { chunks, sizes } = this.catalogue;
    return chunks
      .filter(({ path, entry }) => sizes.get(path) !== entry.bytes && !this.written.has(path))
      .map(
        ({ path, range }) =>
          `${path} of an earlier export is missing or damaged; export with --start-height ${range.from} --end-height ${range.to} if the store still has those blocks unchanged, or else restore it from a copy or export to a new place`,
      );
  }

  private foreign(file: string, problem: string): TxErrorsError {
    return refusal(file, `in ${this.place.name} is foreign: ${problem}`, 'give this network another --to');
  }
}
