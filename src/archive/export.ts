import { isDeepStrictEqual } from 'node:util';
import { hasCode, type TxErrorsError } from '../base/errors.js';
import { demandsEveryHeight, type RangeRequest } from '../base/range-request.js';
import { clip, countHeights, formatRanges, hull, subtract, union, type HeightRange } from '../base/ranges.js';
import { counted } from '../base/text.js';
import type { BlockRecord } from '../model/records.js';
import type { JobProgress } from '../model/schema/jobs.js';
import { rangeBody } from '../model/schema/ranges.js';
import { newEtags, newProtection, newRanges, unlistedChunks } from './additions.js';
import type { ListedChunk } from './catalogue.js';
import { ChunkWriter } from './chunk-writer.js';
import { planExport, type ExportPlan } from './export-plan.js';
import { mergeFacts } from './facts.js';
import { readChunk, readStray } from './format/chunk-reader.js';
import { encodeManifest, MAX_CHUNK_BYTES, type ChunkEntry } from './format/manifest.js';
import { refusal } from './format/refusals.js';
import { archivedHeights, boundedCheckpoint } from './outdated.js';
import { blockIdsIn, type BlockPage } from './pages.js';
import { emptyReport, type ArchiveReportBody } from './report.js';
import { StateTally } from './shortfall.js';
import type { ExportSource } from './state.js';
import type { ArchiveStorage } from './storage/storage.js';

const WITHHELD =
  "the server's keep rules and pins are not exported, because its public listener does not show them; " +
  'give its admin address as --server, or export from --datadir or --database-url';

/**
 * Adds to an archive what it lacks of a store, and checks all that it has. Whatever the range, the heights that
 * it already covers are brought up to date. It replaces only damaged chunks, and removes no file.
 */
export async function exportArchive(
  request: RangeRequest,
  { source, place }: { source: ExportSource; place: ArchiveStorage },
  progress: JobProgress,
  signal: AbortSignal,
): Promise<ArchiveReportBody> {
  const plan = await planExport(request, source, place);
  if (!plan) return { ...emptyReport(), summary: 'Nothing is stored, so nothing is exported.' };
  const run = new Export(plan, source, place, signal);
  try {
    await run.checkSameBlocks();
    await run.writeChunks(progress);
    await run.mendChunks();
    await run.adoptStrays();
  } catch (error) {
    if (!signal.aborted) throw error;
  }
  return signal.aborted ? run.stopped() : run.finish(demandsEveryHeight(request));
}

class Export {
  private readonly report: ArchiveReportBody;
  private readonly tally = new StateTally();
  private readonly writer: ChunkWriter;
  private readonly landmarks: ReadonlyMap<number, ListedChunk>;
  private readonly adopted: ChunkEntry[] = [];
  /** Of earlier exports' chunks. */
  private readonly whole: string[] = [];
  private readonly replaced: string[] = [];
  /** Each names a file that an import would refuse. */
  private readonly faults: string[] = [];
  private readonly hasNewFacts: boolean;

  constructor(
    private readonly plan: ExportPlan,
    private readonly source: ExportSource,
    private readonly place: ArchiveStorage,
    private readonly signal: AbortSignal,
  ) {
    const { range, facts, catalogue } = plan;
    const report = (this.report = { ...emptyReport(), range: rangeBody(range) });
    const { pages } = source;
    this.writer = new ChunkWriter({ chainId: facts.chain_id, pages, place, catalogue, report, signal });
    this.landmarks = new Map(catalogue.chunks.map((chunk) => [chunk.range.from, chunk]));
    try {
      this.hasNewFacts = !isDeepStrictEqual(mergeFacts(facts, catalogue.facts, 'the store'), catalogue.facts);
    } catch (error) {
      if (!hasCode(error, 'conflict')) throw error;
      throw this.foreign(catalogue.manifests[0]?.path ?? place.name, error.message);
    }
  }

  /** Before anything is written. An id covers all blocks below it, so the highest chunk within reach decides. */
  async checkSameBlocks(): Promise<void> {
    const { catalogue, span } = this.plan;
    const within = catalogue.chunks.filter(({ range }) => clip([range], span).length > 0);
    const [chunk] = within.sort((a, b) => b.range.to - a.range.to);
    const bytes = chunk && (await this.place.read(chunk.path, chunk.entry.bytes));
    if (!bytes) return;
    // `mendChunks` deals with one that is damaged.
    const blocks = await readChunk(chunk.entry, bytes, catalogue.facts.chain_id).catch(() => []);
    const rival = await this.rivalAmong(blocks);
    if (rival) throw this.foreign(chunk.path, `the store has another block at height ${rival.height}`);
  }

  async writeChunks(progress: JobProgress): Promise<void> {
    const { report, plan } = this;
    await this.copy(plan.range, ({ blocks, blocksLeft }) => {
      report.blocks += blocks.length;
      progress.done += blocks.length;
      progress.total = progress.done + blocksLeft;
    });
    const { moved } = report.chunks;
    for (const range of plan.outdated) {
      await this.copy(range, ({ blocks, blocksLeft }) => {
        progress.done += blocks.length;
        progress.total = progress.done + blocksLeft;
      });
    }
    if (report.chunks.moved > moved)
      report.notes.push(`the archive's heights ${formatRanges(plan.outdated)} were brought up to date too`);
  }

  /** Checks every chunk of the earlier exports, and makes a damaged or lost one again from the store. */
  async mendChunks(): Promise<void> {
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
      // Other chunks can stand in only if it cannot have held a text that the store lacks.
      if (complete === countHeights([range])) {
        this.replaced.push(path);
        this.report.notes.push(`${problem}; the store's blocks have taken its place, so it can be removed`);
      } else {
        const remedy = 'restore it from a copy, or export to a new place';
        this.faults.push(`${problem}, and the store lacks some of ${formatRanges([range])}; ${remedy}`);
      }
    }
  }

  /** A killed export leaves chunks that a rerun cuts differently, and that may hold what is pruned by now. */
  async adoptStrays(): Promise<void> {
    const { catalogue, facts } = this.plan;
    for (const stray of catalogue.strays) {
      this.signal.throwIfAborted();
      if (this.writer.own.has(stray.path)) continue;
      const bytes = await this.place.read(stray.path, MAX_CHUNK_BYTES);
      const found = bytes && (await readStray(stray, bytes, facts.chain_id));
      if (found && !(await this.rivalAmong(found.blocks))) this.adopted.push(found.entry);
      else this.faults.push(`${stray.path} is in no manifest, and is damaged or foreign; remove it`);
    }
  }

  stopped(): ArchiveReportBody {
    const summary = `Stopped on request after ${counted(this.report.blocks, 'block')}. Run it again to finish the archive.`;
    return { ...this.report, summary };
  }

  async finish(demandsAll: boolean): Promise<ArchiveReportBody> {
    const { report, plan, place, tally, faults } = this;
    const { range, catalogue, state } = plan;
    const isEmpty = report.blocks === 0 && clip(tally.removed, range).length === 0;
    // Before a manifest vouches for them, and before the report lets anyone delete the store.
    await place.settle?.();
    if (!isEmpty || archivedHeights(catalogue).length > 0) await this.writeManifest();
    const isWithheld = state.protection === null;
    report.notes.push(...faults, ...(isWithheld ? [WITHHELD] : []));
    const covered = union(archivedHeights(catalogue), [range]);
    const between = subtract(clip([plan.span], hull(covered) ?? range), covered);
    if (between.length > 0 && !isEmpty)
      report.notes.push(`no export to this place has covered heights ${formatRanges(between)}`);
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
      faults.length > 0 && 'The archive is NOT whole.',
      isWithheld && 'The keep rules and pins are NOT exported.',
    ];
    return {
      ...report,
      ok: faults.length === 0 && !isWithheld && (findings.length === 0 || !(demandsAll || isEmpty)),
      summary: sentences.filter(Boolean).join(' '),
      findings,
    };
  }

  /** Writes none if the earlier ones say all that it would. */
  private async writeManifest(): Promise<void> {
    const { report, place, tally, writer, adopted, replaced } = this;
    const { range, span, store, facts, state, catalogue } = this.plan;
    const scope = clip(union(archivedHeights(catalogue), [range]), span);
    const lists = {
      ...newRanges(catalogue, state, { removed: tally.removed, scope }),
      chunks: unlistedChunks(catalogue, [...writer.own.values()], adopted),
      replaced,
      etags: newEtags(catalogue, place, [
        ...writer.own.keys(),
        ...this.whole,
        ...adopted.map(({ file }) => file),
      ]),
    };
    const protection = newProtection(catalogue, store, state.protection);
    const checkpoint = boundedCheckpoint(state.checkpoint);
    const isNews =
      this.hasNewFacts ||
      protection !== undefined ||
      Object.values(lists).some((list) => Object.keys(list).length > 0) ||
      !catalogue.manifests.some((manifest) => isDeepStrictEqual(manifest.checkpoint, checkpoint));
    if (!isNews) return;
    // The order of the manifests decides what a restore gives, so a clock that is behind must not change it.
    const createdAt = Math.max(Date.now(), (Date.parse(catalogue.manifests[0]?.created_at ?? '') || 0) + 1);
    const { name, bytes } = encodeManifest({
      created_at: new Date(createdAt).toISOString(),
      ...facts,
      range: rangeBody(range),
      ...(tally.partial.length > 0 && { partial: tally.partial.map(rangeBody) }),
      ...lists,
      store,
      protection,
      checkpoint,
    });
    await place.write(name, bytes);
    report.manifest = name;
  }

  private copy(range: HeightRange, onPage: (page: BlockPage) => void): Promise<void> {
    return this.writer.copy(range, (page) => {
      for (const { height, id } of page.blocks) {
        const landmark = this.landmarks.get(height);
        if (landmark && landmark.entry.first_block_id !== id)
          throw this.foreign(landmark.path, `the store has another block at height ${height}`);
      }
      this.tally.add(page);
      onPage(page);
    });
  }

  /** The first of a chunk's blocks at whose height the store has another. */
  private async rivalAmong(blocks: readonly BlockRecord[]): Promise<BlockRecord | undefined> {
    const heights = hull(blocks.map(({ height }) => ({ from: height, to: height })));
    if (!heights) return undefined;
    const ids = await blockIdsIn(this.source.pages, heights);
    return blocks.find(({ height, id }) => (ids.get(height) ?? id) !== id);
  }

  private foreign(file: string, problem: string): TxErrorsError {
    return refusal(file, `in ${this.place.name} is foreign: ${problem}`, 'give this network another --to');
  }
}
