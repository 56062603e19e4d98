import { hasCode, ignoreError, type TxErrorsError } from '../base/errors.js';
import { demandsEveryHeight, requestedRange, type RangeRequest } from '../base/range-request.js';
import {
  clip,
  countHeights,
  formatRanges,
  hull,
  overlap,
  subtract,
  union,
  type HeightRange,
  type Ranges,
} from '../base/ranges.js';
import { counted, quote } from '../base/text.js';
import type { RangeBody } from '../model/schema/bodies.js';
import { findingOf, type JobProgress } from '../model/schema/jobs.js';
import { rangeBody, rangeIn, rangesIn } from '../model/schema/ranges.js';
import { readCatalogue, type Catalogue, type ListedChunk } from './catalogue.js';
import { chainInfoWithin, intendedIn } from './chain-info.js';
import { checkBytes, checkSize } from './format/chunk-reader.js';
import { damaged, refusal } from './format/errors.js';
import { windowOf } from './format/manifest.js';
import { isEmptyProtection, NO_PROTECTION, rulesIn } from './protection.js';
import { emptyReport, type ArchiveReportBody } from './report.js';
import type { ArchiveStorage } from './storage/storage.js';
import type { ImportTarget, ScopeStep } from './target.js';

const UNFINISHED = 'its export has not finished, or its manifest is missing';
const EXPORT_AGAIN = 'run that export again';
const MAX_READ_AHEAD_BYTES = 16 * 2 ** 20;

/**
 * Merges the archives in a folder or prefix, and those below it, into a store. A damaged chunk is left out
 * and named in the report. A damaged manifest or a foreign chain fails the whole with `bad_archive`.
 */
export async function importArchive(
  request: RangeRequest,
  { storage, target }: { storage: ArchiveStorage; target: ImportTarget },
  progress: JobProgress,
  signal: AbortSignal,
): Promise<ArchiveReportBody> {
  const catalogue = await readCatalogue(storage, { isDeep: true });
  const { chainInfo, chunks, unlisted, pruned, skipped, protections } = catalogue;
  const ofChunks = [...chunks, ...unlisted].map(({ range }) => range);
  const own = hull([intendedIn(chainInfo), ...ofChunks, ...pruned, ...skipped]);
  for (const { path, protection = NO_PROTECTION } of protections) rulesIn(protection, path);
  const [first] = unlisted;
  if (catalogue.manifests.length === 0 && first)
    throw refusal(first.path, `in ${storage.name} has no manifest: ${UNFINISHED}`, EXPORT_AGAIN);
  if (!own)
    throw refusal(storage.name, 'holds no archive (no manifest)', 'give --from what export had as --to');
  const run = new Import(requestedRange(request, own), catalogue, storage, target, signal);
  try {
    await run.checkSameBlocks();
    await run.storeProtection();
    await run.storeChunks(progress);
    return await run.finish(demandsEveryHeight(request));
  } catch (error) {
    if (signal.aborted) return run.stopped();
    throw hasCode(error, 'conflict') ? foreign(catalogue.manifests[0]?.path ?? '', error) : error;
  }
}

function foreign(file: string, { message }: TxErrorsError): TxErrorsError {
  return refusal(file, `is foreign: ${message}`, 'import it into a store of its own');
}

class Import {
  private readonly report = emptyReport();
  private readonly scope: ScopeStep;
  /** Sorted by window. Within a window the newest comes first, because the first text that a store gets wins. */
  private readonly chunks: ListedChunk[];
  /** Heights whose blocks may be in a file that was refused. They must not be marked as pruned. */
  private refusedHeights: Ranges = [];
  private removed: Ranges = [];
  private retracted: Ranges = [];
  /** The heights of the current window's chunks that have been imported. */
  private imported: Ranges = [];
  private ahead: { chunk: ListedChunk; bytes: Promise<Buffer> } | undefined;

  constructor(
    private readonly range: HeightRange,
    private readonly catalogue: Catalogue,
    private readonly storage: ArchiveStorage,
    private readonly target: ImportTarget,
    private readonly signal: AbortSignal,
  ) {
    this.report.range = rangeBody(range);
    this.scope = { facts: chainInfoWithin(catalogue.chainInfo, range), range: rangeBody(range) };
    this.chunks = catalogue.chunks
      .filter((chunk) => clip([chunk.range], range).length > 0)
      .sort((a, b) => windowOf(a.range.from).from - windowOf(b.range.from).from);
  }

  /** Refuses another network's archive. A block's id depends on all blocks below it, so one shared height is enough. */
  async checkSameBlocks(): Promise<void> {
    for (const chunk of this.catalogue.chunks.toSorted((a, b) => b.range.to - a.range.to)) {
      this.signal.throwIfAborted();
      const step = { ...this.scope, chunk: chunk.entry };
      const { state } = await this.target.inspect(step);
      if (state === 'held') return;
      if (state === 'new') continue;
      const compared = await this.unlessDamaged(chunk, async () =>
        this.target.compare(step, await this.read(chunk)),
      );
      if ('shared' in compared && compared.shared > 0) return;
    }
  }

  /** Rules and pins are stored first, so that a running server's limits never see the blocks unprotected. */
  async storeProtection(): Promise<void> {
    if (this.isEmpty) return;
    for (const { protection = NO_PROTECTION } of this.catalogue.protections) {
      if (isEmptyProtection(protection)) continue;
      const { renamed } = await this.target.protect({ ...this.scope, protection });
      for (const { name, stored_as: storedAs } of renamed)
        this.report.notes.push(
          `the store keeps its own rules, and has the archive's ${quote(name)} as the admin rule ${quote(storedAs)}`,
        );
    }
  }

  async storeChunks(progress: JobProgress): Promise<void> {
    // Even where a listed chunk spans its heights, an unlisted one may have blocks or texts that the other lacks.
    for (const { path, range } of this.catalogue.unlisted)
      this.refuse(range, `${path} is in no manifest: ${UNFINISHED}; ${EXPORT_AGAIN}`);
    progress.total = this.chunks.reduce((sum, { entry }) => sum + entry.blocks, 0);
    let unmarked = this.range.from;
    for (const [position, chunk] of this.chunks.entries()) {
      this.signal.throwIfAborted();
      // Pruned heights are marked as the work passes them, which keeps the store's ranges few.
      const { from } = windowOf(chunk.range.from);
      if (from > unmarked && this.hasVerifiedAny) {
        await this.markPruned({ from: unmarked, to: from - 1 });
        unmarked = from;
      }
      const damage = await this.unlessDamaged(chunk, () => this.storeChunk(chunk, this.chunks[position + 1]));
      if (damage) this.refuse(chunk.range, damage.message.replace(chunk.entry.file, chunk.path));
      else this.imported = union(clip(this.imported, windowOf(from)), [chunk.range]);
      progress.done += chunk.entry.blocks;
    }
    if (!this.isAllRefused) await this.markPruned({ from: unmarked, to: this.range.to });
  }

  async finish(demandsAll: boolean): Promise<ArchiveReportBody> {
    const { report, range, removed, storage } = this;
    const heights = `heights ${formatRanges([range])}`;
    if (this.isAllRefused) return { ...report, summary: `Nothing is imported: ${storage.name} is refused.` };
    if (this.isEmpty)
      return { ...report, summary: `${storage.name} has nothing at ${heights}, so nothing is imported.` };
    const { moved, skipped, refused } = report.chunks;
    const { findings: gaps } = await this.target.finish({ ...this.scope, is_whole: refused === 0 });
    if (removed.length > 0) {
      const blocks = `${counted(countHeights(removed), 'block')} (${formatRanges(removed)})`;
      report.notes.push(`left out ${blocks} that the store's own retention has removed`);
    }
    if (this.retracted.length > 0)
      report.notes.push(
        `left out failures at heights ${formatRanges(this.retracted)} that a later export, with two witnesses, no longer has`,
      );
    const done =
      `Imported ${counted(report.blocks, 'block')} of ${heights} from ${storage.name}: ` +
      `${counted(moved, 'chunk')} merged, ${skipped} held already, ${refused} refused.`;
    return {
      ...report,
      ok: report.findings.length === 0 && (gaps.length === 0 || !demandsAll),
      summary: gaps.length > 0 ? `${done} Not every height is complete in the store.` : done,
      findings: [...report.findings, ...gaps],
    };
  }

  stopped(): ArchiveReportBody {
    const summary = `Stopped on request after ${counted(this.report.blocks, 'block')}. Run it again to go on.`;
    return { ...this.report, summary };
  }

  private get isEmpty(): boolean {
    const { pruned, skipped } = this.catalogue;
    return this.chunks.length === 0 && clip(union(pruned, skipped), this.range).length === 0;
  }

  private get hasVerifiedAny(): boolean {
    return this.report.chunks.moved + this.report.chunks.skipped > 0;
  }

  private get isAllRefused(): boolean {
    return this.report.chunks.refused > 0 && !this.hasVerifiedAny;
  }

  private async storeChunk(chunk: ListedChunk, next: ListedChunk | undefined): Promise<undefined> {
    const { report } = this;
    const step = { ...this.scope, chunk: chunk.entry };
    this.checkListed(chunk);
    const { state } = await this.target.inspect(step);
    if (state === 'held') {
      if (this.storage.isLocal) checkBytes(chunk.entry, await this.read(chunk));
      report.chunks.skipped++;
      report.blocks += Math.min(
        chunk.entry.blocks,
        countHeights(subtract([overlap(chunk.range, this.range)], this.imported)),
      );
      return;
    }
    const bytes = await this.read(chunk);
    // After a new chunk the next is probably new too, so it is read while the store waits for its disk.
    if (next && state === 'new' && next.entry.content_bytes <= MAX_READ_AHEAD_BYTES) {
      this.ahead = { chunk: next, bytes: this.read(next) };
      // A failure is reported when that chunk has its turn.
      this.ahead.bytes.then(
        (file) => this.target.expect?.({ ...step, chunk: next.entry }, file),
        ignoreError,
      );
    }
    const within = (ranges: Ranges): RangeBody[] => clip(ranges, chunk.range).map(rangeBody);
    const heights = {
      superseded: within(this.imported),
      predates_checks: within(this.catalogue.predatesChecks),
    };
    const stored = await this.target.store({ ...step, ...heights }, bytes);
    const [removed, disputed] = [stored.removed.map(rangeIn), stored.disputed.map(rangeIn)];
    report.chunks.moved++;
    report.bytes += chunk.entry.bytes;
    report.blocks += stored.blocks - countHeights([...removed, ...subtract(disputed, this.imported)]);
    report.findings.push(...findingOf('mismatch', disputed, `${chunk.path}: ${stored.dispute}`));
    this.removed = union(this.removed, removed);
    this.retracted = union(this.retracted, rangesIn(stored.retracted));
  }

  /** Returns the error of a damaged chunk, and throws any other. */
  private async unlessDamaged<Result>(
    { path }: ListedChunk,
    work: () => Promise<Result>,
  ): Promise<Result | TxErrorsError> {
    try {
      return await work();
    } catch (error) {
      if (hasCode(error, 'bad_archive')) return error;
      throw hasCode(error, 'conflict') ? foreign(path, error) : error;
    }
  }

  private checkListed({ path, entry }: ListedChunk): void {
    const size = this.catalogue.sizes.get(path);
    if (size === undefined) throw damaged(entry.file, 'is missing');
    checkSize(entry, size);
  }

  private async read(chunk: ListedChunk): Promise<Buffer> {
    const { ahead } = this;
    this.ahead = undefined;
    if (ahead?.chunk === chunk) return ahead.bytes;
    this.checkListed(chunk);
    const bytes = await this.storage.read(chunk.path, chunk.entry.bytes);
    if (!bytes) throw damaged(chunk.entry.file, 'is missing');
    return bytes;
  }

  private refuse(ofChunk: HeightRange, message: string): void {
    const heights = clip([ofChunk], this.range);
    if (heights.length === 0) return;
    this.report.chunks.refused++;
    this.report.findings.push(...findingOf('refused', heights, message));
    this.refusedHeights = union(this.refusedHeights, heights);
  }

  private async markPruned(heights: HeightRange): Promise<void> {
    const { catalogue, refusedHeights: refused } = this;
    const within = (ranges: Ranges): RangeBody[] => subtract(clip(ranges, heights), refused).map(rangeBody);
    const pruned = within(subtract(catalogue.pruned, catalogue.skipped));
    const skipped = within(catalogue.skipped);
    if (pruned.length + skipped.length > 0) await this.target.prune({ ...this.scope, pruned, skipped });
  }
}
