import { isDeepStrictEqual } from 'node:util';
import { hasCode, type TxErrorsError } from '../base/errors.js';
import { demandsEveryHeight, type RangeRequest } from '../base/range-request.js';
import {
  clip,
  countHeights,
  formatRanges,
  HeightCollector,
  hull,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { counted } from '../base/text.js';
import type { BlockRecord } from '../model/records.js';
import type { JobProgress } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';
import { NOTHING_HELD } from '../store/coverage.js';
import type { ListedChunk } from './catalogue.js';
import { ChunkWriter } from './chunk-writer.js';
import { nextManifest } from './export-manifest.js';
import { planExport, type ExportPlan } from './export-plan.js';
import { mergeChainInfo } from './chain-info.js';
import { readChunk, readUnlistedChunk } from './format/chunk-reader.js';
import { MAX_CHUNK_BYTES, type ChunkEntry } from './format/manifest.js';
import { refusal } from './format/errors.js';
import { pagesOf, type BlockPage } from './pages.js';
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
  private readonly report: ArchiveReportBody;
  // The states of the heights that have been read.
  private readonly complete = new HeightCollector();
  private readonly placeholder = new HeightCollector();
  private partial: Ranges = [];
  private pruned: Ranges = [];

  private readonly writer: ChunkWriter;
  private readonly chunksByStart: ReadonlyMap<number, ListedChunk>;
  private readonly adopted: ChunkEntry[] = [];
  /** The chunks of earlier exports that were found whole. */
  private readonly whole: string[] = [];
  private readonly replaced: string[] = [];
  /** Each names a file that an import would refuse. */
  private readonly problems: string[] = [];
  private readonly hasNewChainInfo: boolean;

  constructor(
    private readonly plan: ExportPlan,
    private readonly source: ExportSource,
    private readonly storage: ArchiveStorage,
    private readonly signal: AbortSignal,
  ) {
    const { range, chainInfo, catalogue } = plan;
    const report = (this.report = { ...emptyReport(), range: rangeBody(range) });
    const { pages } = source;
    this.writer = new ChunkWriter({ chainId: chainInfo.chain_id, pages, storage, catalogue, report, signal });
    this.chunksByStart = new Map(catalogue.chunks.map((chunk) => [chunk.range.from, chunk]));
    try {
      this.hasNewChainInfo = !isDeepStrictEqual(
        mergeChainInfo(chainInfo, catalogue.chainInfo, 'the store'),
        catalogue.chainInfo,
      );
    } catch (error) {
      if (!hasCode(error, 'conflict')) throw error;
      throw this.foreign(catalogue.manifests[0]?.path ?? storage.name, error.message);
    }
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
    if (height !== undefined)
      throw this.foreign(chunk.path, `the store has another block at height ${height}`);
  }

  async writeChunks(progress: JobProgress): Promise<void> {
    const { report, plan } = this;
    const advance = ({ blocks, blocksLeft }: BlockPage): void => {
      progress.done += blocks.length;
      progress.total = progress.done + blocksLeft;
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
    for (const chunk of this.plan.catalogue.chunks) {
      this.signal.throwIfAborted();
      const { path, range } = chunk;
      if (await this.writer.isWhole(chunk)) {
        this.whole.push(path);
        continue;
      }
      let complete = 0;
      await this.copy(range, ({ blocks }) => {
        complete += blocks.filter(({ state }) => state === 'complete').length;
      });
      if (this.writer.own.has(path)) continue;
      const problem = `${path} of an earlier export is missing or damaged`;
      // New chunks may replace the damaged one only if the store has every text that it could have held.
      if (complete === countHeights([range])) {
        this.replaced.push(path);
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
      if (this.writer.own.has(chunk.path)) continue;
      const bytes = await this.storage.read(chunk.path, MAX_CHUNK_BYTES);
      const found = bytes && (await readUnlistedChunk(chunk, bytes, chainInfo.chain_id));
      if (found && (await this.firstConflict(found.blocks)) === undefined) this.adopted.push(found.entry);
      else this.problems.push(`${chunk.path} is in no manifest, and is damaged or foreign; remove it`);
    }
  }

  stopped(): ArchiveReportBody {
    const summary = `Stopped on request after ${counted(this.report.blocks, 'block')}. Run it again to finish the archive.`;
    return { ...this.report, summary };
  }

  async finish(demandsAll: boolean): Promise<ArchiveReportBody> {
    const { report, plan, storage, partial, pruned, problems } = this;
    const { range, catalogue, state } = plan;
    const isEmpty = report.blocks === 0 && clip(union(partial, pruned), range).length === 0;
    // The chunks must be durable before a manifest lists them, and before the report lets anyone delete the store.
    await storage.sync?.();
    if (!isEmpty || catalogue.covered.length > 0) await this.writeManifest();
    const isWithheld = state.protection === null;
    report.notes.push(...problems, ...(isWithheld ? [WITHHELD] : []));
    const covered = union(catalogue.covered, [range]);
    const between = subtract(clip([plan.span], hull(covered) ?? range), covered);
    if (between.length > 0 && !isEmpty)
      report.notes.push(`no export to this place has covered heights ${formatRanges(between)}`);
    const whole = { complete: this.complete.ranges, placeholder: this.placeholder.ranges };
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
    };
  }

  private async writeManifest(): Promise<void> {
    const { storage, writer, adopted, replaced, partial, pruned, hasNewChainInfo } = this;
    const whole = [...writer.own.keys(), ...this.whole, ...adopted.map(({ file }) => file)];
    const etags = whole.map((file) => [file, storage.etagOf?.(file)] as const);
    const own = [...writer.own.values()];
    const manifest = nextManifest(this.plan, {
      own,
      adopted,
      replaced,
      etags,
      partial,
      pruned,
      hasNewChainInfo,
    });
    if (!manifest) return;
    await storage.write(manifest.name, manifest.bytes);
    this.report.manifest = manifest.name;
  }

  private copy(range: HeightRange, onPage: (page: BlockPage) => void): Promise<void> {
    return this.writer.copy(range, (page) => {
      for (const { height, id, state } of page.blocks) {
        const chunk = this.chunksByStart.get(height);
        if (chunk && chunk.entry.first_block_id !== id)
          throw this.foreign(chunk.path, `the store has another block at height ${height}`);
        if (state !== 'partial') this[state].add(height);
      }
      this.partial = union(this.partial, page.partial);
      this.pruned = union(this.pruned, page.pruned);
      onPage(page);
    });
  }

  /** The first height at which the store has another block than these, which are by ascending height. */
  private async firstConflict(blocks: readonly BlockRecord[]): Promise<number | undefined> {
    const [first, last] = [blocks[0], blocks.at(-1)];
    if (!first || !last) return undefined;
    const ids = new Map(blocks.map(({ height, id }) => [height, id]));
    for await (const page of pagesOf(
      this.source.pages,
      { from: first.height, to: last.height },
      this.signal,
    )) {
      const other = page.blocks.find(({ height, id }) => (ids.get(height) ?? id) !== id);
      if (other) return other.height;
    }
    return undefined;
  }

  private foreign(file: string, problem: string): TxErrorsError {
    return refusal(file, `in ${this.storage.name} is foreign: ${problem}`, 'give this network another --to');
  }
}
