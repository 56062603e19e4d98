import { ignoreError, TxErrorsError } from '../base/errors.js';
import { demandsEveryHeight, type RangeRequest } from '../base/range-request.js';
import {
  clip,
  formatRanges,
  HeightCollector,
  hull,
  subtract,
  union,
  type HeightRange,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import type { BlockRecord } from '../model/records.js';
import type { JobProgress } from '../model/schema/jobs.js';
import { rangeBody, rangesIn } from '../model/schema/ranges.js';
import { NOTHING_HELD } from '../store/coverage.js';
import type { ListedChunk } from './catalogue.js';
import { ExportResult, nextManifest } from './export-manifest.js';
import { foreignTo, planExport, type ExportPlan } from './export-plan.js';
import { cutIntoChunks, pack } from './format/chunk-builder.js';
import { readChunk, readUnlistedChunk } from './format/chunk-reader.js';
import { MAX_CHUNK_BYTES, type ChunkEntry } from './format/manifest.js';
import { sha256 } from './format/names.js';
import type { BlockPage } from './pages.js';
import { emptyReport, gapFindings, type ArchiveReportBody } from './report.js';
import type { ExportSource } from './state.js';
import type { ArchiveStorage } from './storage/storage.js';

const WITHHELD =
  "the server's keep rules and pins are not exported, because its public listener does not show them; " +
  'give its admin address as --server, or export from --datadir or --database-url';

/**
 * Adds a store's blocks to an archive, and checks every file of that. Heights that the archive already covers are
 * brought up to date, whatever the range. Only damaged chunks are replaced, and no file is removed.
 */
export async function exportArchive(
  request: RangeRequest,
  { source, storage }: { source: ExportSource; storage: ArchiveStorage },
  progress: JobProgress,
  signal: AbortSignal,
): Promise<ArchiveReportBody> {
  const plan = await planExport(request, source, storage);
  if (!plan) return { ...emptyReport(), summary: 'Nothing is stored, so nothing is exported.' };
  const run = new Export(plan, source, storage, signal);
  try {
    await run.checkSameBlocks();
    await run.writeChunks(progress);
    await run.repairChunks();
    await run.adoptUnlisted();
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return signal.aborted ? run.stopped() : run.finish(demandsEveryHeight(request));
}

class Export {
  private readonly report = emptyReport();
  private readonly result = new ExportResult();
  /** The heights that have been read, by the state of their block. */
  private readonly read = { complete: new HeightCollector(), placeholder: new HeightCollector() };
  private readonly chunksByStart: ReadonlyMap<number, ListedChunk>;
  /** Each names a file that an import would refuse. */
  private readonly problems: string[] = [];

  constructor(
    private readonly plan: ExportPlan,
    private readonly source: ExportSource,
    private readonly storage: ArchiveStorage,
    private readonly signal: AbortSignal,
  ) {
    this.report.range = rangeBody(plan.range);
    this.chunksByStart = new Map(plan.catalogue.chunks.map((chunk) => [chunk.range.from, chunk]));
  }

  /** Refuses another network's archive. A block's id depends on all blocks below it, so the highest chunk is enough. */
  async checkSameBlocks(): Promise<void> {
    const { catalogue, span } = this.plan;
    const within = catalogue.chunks.filter(({ range }) => clip([range], span).length > 0);
    const [chunk] = within.sort((a, b) => b.range.to - a.range.to);
    const bytes = chunk && (await this.storage.read(chunk.path, chunk.entry.bytes));
    if (!bytes) return;
    // `repairChunks` deals with one that is damaged.
    const blocks = await readChunk(chunk.entry, bytes, catalogue.chainInfo.chain_id).catch(() => []);
    const height = await this.firstConflict(blocks);
    if (height !== undefined) throw this.otherBlock(chunk, height);
  }

  async writeChunks(progress: JobProgress): Promise<void> {
    const { report, plan } = this;
    const advance = ({ blocks, blocks_left: left }: BlockPage): void => {
      progress.done += blocks.length;
      progress.total = progress.done + left;
    };
    await this.copy(plan.range, (page) => {
      report.blocks += page.blocks.length;
      advance(page);
    });
    const { moved } = report.chunks;
    for (const range of plan.outdated) await this.copy(range, advance);
    if (report.chunks.moved > moved)
      report.notes.push(`the archive's heights ${formatRanges(plan.outdated)} were brought up to date too`);
  }

  /** Checks every chunk of the earlier exports, and makes a damaged or lost one again from the store. */
  async repairChunks(): Promise<void> {
    for (const { path, range, entry } of this.plan.catalogue.chunks) {
      this.signal.throwIfAborted();
      if (await this.isWhole(entry)) continue;
      await this.copy(range);
      if (this.result.own.has(path)) continue;
      const problem = `${path} of an earlier export is missing or damaged`;
      // New chunks may replace the damaged one only if the store has every text that it could have held.
      if (subtract([range], this.read.complete.ranges).length === 0) {
        this.result.replaced.push(path);
        this.report.notes.push(`${problem}; the store's blocks have taken its place, so it can be removed`);
      } else {
        const remedy = 'restore it from a copy, or export to a new place';
        this.problems.push(`${problem}, and the store lacks some of ${formatRanges([range])}; ${remedy}`);
      }
    }
  }

  /** Lists the chunks that a killed export has left. They may hold blocks that the store has removed since. */
  async adoptUnlisted(): Promise<void> {
    const { catalogue, chainInfo } = this.plan;
    for (const chunk of catalogue.unlisted) {
      this.signal.throwIfAborted();
      if (this.result.own.has(chunk.path)) continue;
      const bytes = await this.storage.read(chunk.path, MAX_CHUNK_BYTES);
      const found = bytes && (await readUnlistedChunk(chunk, bytes, chainInfo.chain_id));
      if (found && (await this.firstConflict(found.blocks)) === undefined) {
        this.result.adopted.push(found.entry);
        this.markWhole(chunk.path);
      } else this.problems.push(`${chunk.path} is in no manifest, and is damaged or foreign; remove it`);
    }
  }

  stopped(): ArchiveReportBody {
    const summary = `Stopped on request after ${counted(this.report.blocks, 'block')}. Run it again to finish the archive.`;
    return { ...this.report, summary };
  }

  async finish(demandsAll: boolean): Promise<ArchiveReportBody> {
    const { report, plan, storage, result, problems } = this;
    const { partial, pruned } = result;
    const { range, catalogue, state } = plan;
    const isEmpty = report.blocks === 0 && clip(union(partial, pruned), range).length === 0;
    // The chunks must be durable before a manifest lists them, and before the report lets anyone delete the store.
    await storage.sync?.();
    const manifest = !isEmpty || catalogue.covered.length > 0 ? nextManifest(plan, result) : undefined;
    if (manifest) await storage.write(manifest.name, manifest.bytes);
    const isWithheld = state.protection === null;
    report.notes.push(...problems, ...(isWithheld ? [WITHHELD] : []));
    const covered = union(catalogue.covered, [range]);
    const between = subtract(clip([plan.span], hull(covered) ?? range), covered);
    if (between.length > 0 && !isEmpty)
      report.notes.push(`no export to this place has covered heights ${formatRanges(between)}`);
    const whole = { complete: this.read.complete.ranges, placeholder: this.read.placeholder.ranges };
    const findings = gapFindings({ ...NOTHING_HELD, ...whole, partial, pruned }, range);
    const heights = `heights ${formatRanges([range])}`;
    const { moved, skipped } = report.chunks;
    const done = isEmpty
      ? `The store has nothing at ${heights}, so nothing is exported.`
      : `Exported ${counted(report.blocks, 'block')} of ${heights} to ${storage.name}: ` +
        `${counted(moved, 'chunk')} written (${counted(report.bytes, 'byte')}), ${skipped} already there.`;
    const sentences = [
      done,
      findings.length > 0 && !isEmpty && 'Not every height is complete in the store.',
      problems.length > 0 && 'The archive is NOT whole.',
      isWithheld && 'The keep rules and pins are NOT exported.',
    ];
    return {
      ...report,
      ok: problems.length === 0 && !isWithheld && (findings.length === 0 || !(demandsAll || isEmpty)),
      summary: sentences.filter(Boolean).join(' '),
      findings,
      manifest: manifest?.name,
    };
  }

  /** Writes the store's blocks as chunks. One chunk is packed and written while the next is read. */
  private async copy(range: HeightRange, onPage?: (page: BlockPage) => void): Promise<void> {
    let writing: Promise<void> | undefined;
    try {
      for await (const chunk of cutIntoChunks(this.recordedPages(range, onPage))) {
        await writing;
        writing = pack(chunk, this.plan.chainInfo.chain_id).then(({ entry, bytes }) =>
          this.write(entry, bytes),
        );
        writing.catch(ignoreError);
      }
    } finally {
      await writing;
    }
  }

  private async write(entry: ChunkEntry, bytes: Buffer): Promise<void> {
    const { report, result, storage } = this;
    const { file } = entry;
    if (result.own.has(file)) return;
    if (await this.isWhole(entry)) report.chunks.skipped++;
    else {
      await storage.write(file, bytes);
      this.markWhole(file);
      if (this.plan.catalogue.sizes.has(file))
        report.notes.push(`${file} was damaged, and has been written again`);
      report.chunks.moved++;
      report.bytes += entry.bytes;
    }
    result.own.set(file, entry);
  }

  /** Reads the file, unless it still has the ETag with which an earlier export found it whole. */
  private async isWhole({ file, bytes, sha256: hash }: ChunkEntry): Promise<boolean> {
    const { sizes, etags } = this.plan.catalogue;
    if (this.result.whole.has(file)) return true;
    if (sizes.get(file) !== bytes) return false;
    const isUnchanged = etags.has(file) && etags.get(file) === this.storage.etagOf?.(file);
    const isWhole = isUnchanged || sha256((await this.storage.read(file, bytes)) ?? '') === hash;
    if (isWhole) this.markWhole(file);
    return isWhole;
  }

  private markWhole(file: string): void {
    this.result.whole.set(file, this.storage.etagOf?.(file));
  }

  /** Checks each page against the archive, and records the states of its heights, before any of it is written. */
  private async *recordedPages(
    range: HeightRange,
    onPage?: (page: BlockPage) => void,
  ): AsyncGenerator<BlockPage> {
    const { result } = this;
    for await (const page of this.pages(range)) {
      for (const { height, id, state } of page.blocks) {
        const chunk = this.chunksByStart.get(height);
        if (chunk && chunk.entry.first_block_id !== id) throw this.otherBlock(chunk, height);
        if (state !== 'partial') this.read[state].add(height);
      }
      result.partial = union(result.partial, rangesIn(page.partial));
      result.pruned = union(result.pruned, rangesIn(page.pruned));
      onPage?.(page);
      yield page;
    }
  }

  private async *pages({ from, to }: HeightRange): AsyncGenerator<BlockPage> {
    while (from <= to) {
      this.signal.throwIfAborted();
      const page = await this.source.pages({ from, to });
      if (page.chain_id !== this.plan.chainInfo.chain_id)
        throw new TxErrorsError('unavailable', 'the server changed its chain meanwhile; export again');
      yield page;
      from = Number(page.next_height ?? Infinity);
    }
  }

  /** The first height at which the store has another block than these, which are by ascending height. */
  private async firstConflict(blocks: readonly BlockRecord[]): Promise<number | undefined> {
    const ids = new Map(blocks.map(({ height, id }) => [height, id]));
    for await (const page of this.pages({ from: blocks[0]?.height ?? 0, to: blocks.at(-1)?.height ?? -1 })) {
      const other = page.blocks.find(({ height, id }) => (ids.get(height) ?? id) !== id);
      if (other) return other.height;
    }
    return undefined;
  }

  private otherBlock({ path }: ListedChunk, height: number): Error {
    return foreignTo(this.storage, path, `the store has another block at height ${height}`);
  }
}
