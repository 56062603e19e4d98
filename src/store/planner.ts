import { isDeepStrictEqual } from 'node:util';
import { invalidArgument, messageOf, TxErrorsError } from '../base/errors.js';
import { clip, rangesOf, type HeightRange, type Ranges } from '../base/ranges.js';
import { mergeChains, type Chain } from '../model/chains.js';
import { isId, type Id } from '../model/ids.js';
import { MERGE_MODES } from '../model/merge.js';
import { keepingOnly, type BlockRecord } from '../model/records.js';
import { validateBlock } from '../model/validate-block.js';
import { isOnlyGrowth, logEntryOf, logEntryOfDrop, type Change, type ChangeLogEntry } from './changes.js';
import {
  isSameMetadata,
  NO_RESULT,
  StaleError,
  type BlockPut,
  type BlockResult,
  type Command,
  type CommitResult,
  type Metadata,
  type MetadataEntry,
  type Partition,
  type PutBlocks,
  type RemoveBlocks,
} from './commands.js';
import { heldHeights, removalAt, type Coverage } from './coverage.js';
import { CoverageDraft, type CoverageEdit } from './coverage-edit.js';
import { newGroupAlerts, type Alert } from './new-groups.js';

type Awaitable<T> = T | Promise<T>;

/** What a back end holds at the start of a commit. No other commit may come between these reads and the write. */
export interface CommitReader {
  readonly state: {
    readonly coverage: Coverage;
    readonly chain: Chain | undefined;
    readonly metadata: Metadata;
    /** Defined while the search index is being rebuilt. */
    readonly unindexedUpTo?: number;
  };
  /** Whether this process has added to the change log since it opened the store. */
  readonly hasLogged: boolean;
  /** The held blocks among scattered heights. */
  blocksAt(heights: readonly number[]): Awaitable<BlockRecord[]>;
  /** The held blocks of some ranges, in order. */
  blocksIn(ranges: Ranges): Awaitable<BlockRecord[]>;
  /** For each block id, the height at which it is held. */
  heightsOf(blockIds: readonly Id[]): Awaitable<(number | undefined)[]>;
  partitions(): Awaitable<Partition[]>;
  /** Those of these keys that the search index has recorded. See `seenKeyOf`. */
  seenAmong(keys: readonly string[]): Awaitable<string[]>;
}

/** All that a back end must write, in one atomic batch. */
export interface CommitPlan extends CoverageEdit {
  readonly result: CommitResult;
  readonly changes: readonly Change[];
  readonly droppedPartition?: HeightRange;
  /** Absent if the chain stays the same. */
  readonly chain?: Chain;
  /** At most one for each name. */
  readonly metadata: readonly MetadataEntry[];
  readonly alerts: readonly Alert[];
  readonly deliveredAlerts: readonly string[];
  /** Absent if streams need not hear of the commit. */
  readonly logEntry?: ChangeLogEntry;
}

type Effects = Partial<Omit<CommitPlan, keyof CoverageEdit>>;

const NO_EFFECTS = { result: NO_RESULT, changes: [], metadata: [], alerts: [], deliveredAlerts: [] };

/** Works out what a command writes, for either back end. Fails with `conflict` to refuse the whole command. */
export async function planCommit(reader: CommitReader, command: Command): Promise<CommitPlan> {
  const { coverage, metadata } = reader.state;
  if ('expectedMetadata' in command) checkMetadata(command.expectedMetadata ?? metadata, reader);
  const draft = new CoverageDraft(coverage);
  const plan = { ...NO_EFFECTS, ...(await effectsOf(command, reader, draft)), ...draft.finish() };
  const { changes, newlyTried, droppedPartition, logEntry = logEntryOf(changes, coverage) } = plan;
  const changesHeights = changes.length > 0 || newlyTried !== 0 || droppedPartition !== undefined;
  // A process always logs its first change, so that two copies of a store differ in their logs once their blocks do.
  const isLogged = changesHeights && !(reader.hasLogged && isOnlyGrowth(logEntry));
  return { ...plan, logEntry: isLogged ? logEntry : undefined };
}

async function effectsOf(command: Command, reader: CommitReader, draft: CoverageDraft): Promise<Effects> {
  switch (command.type) {
    case 'put':
      return planPut(command, reader, draft);
    case 'remove':
      return planRemove(command, reader, draft);
    case 'drop':
      return planDrop(command.partition, reader, draft);
    case 'rewind':
      return planRewind(command.height, reader, draft);
    case 'mark':
      draft.mark(command);
      return {};
    case 'metadata': {
      const chain = command.chain && mergeChains(reader.state.chain, command.chain);
      return {
        chain: isDeepStrictEqual(chain, reader.state.chain) ? undefined : chain,
        metadata: [...new Map(command.entries?.map((entry) => [entry.name, entry])).values()],
        deliveredAlerts: command.deliveredAlerts ?? [],
      };
    }
  }
}

/** Merges each block with what the store holds, or with what an earlier block of the same command has left. */
async function planPut(
  { puts, intend, alertRules = [] }: PutBlocks,
  reader: CommitReader,
  draft: CoverageDraft,
): Promise<Effects> {
  const { coverage, unindexedUpTo } = reader.state;
  const blocks = puts.map(({ block }) => block);
  const stored = byHeight(await reader.blocksAt([...new Set(blocks.map(({ height }) => height))]));
  const newIds = blocks.flatMap(({ id, height }) => (isId(id) && stored.get(height)?.id !== id ? id : []));
  const heightsById = new Map((await reader.heightsOf(newIds)).map((height, at) => [newIds[at], height]));
  const changed = new Map<number, Change>();
  const heldAt = (height: number): BlockRecord | undefined =>
    changed.get(height)?.after ?? stored.get(height);

  function apply({ block, mode, expected }: BlockPut): BlockResult {
    const { height } = block;
    const held = heldAt(height);
    if (expected) {
      checkMetadata(expected.metadata, reader);
      checkUnchanged(expected.held, held);
    }
    const merged = MERGE_MODES[mode](held, block, removalAt(coverage, height, held));
    if (merged === held) return { held, changed: false };

    checkValid(merged, height);
    const otherHeight = heightsById.get(merged.id) ?? height;
    if (otherHeight !== height)
      throw new TxErrorsError(
        'conflict',
        `block ${merged.id} is held at height ${otherHeight}, so it cannot be at ${height}`,
      );
    if (held) heightsById.delete(held.id);
    heightsById.set(merged.id, height);
    changed.set(height, { height, before: stored.get(height), after: merged });
    return { held: merged, changed: true };
  }

  const results = puts.map((put): BlockResult => {
    try {
      return apply(put);
    } catch (cause) {
      if (cause instanceof TxErrorsError) return { refused: cause };
      const message = `block ${put.block.height} could not be merged: ${messageOf(cause)}`;
      return { refused: new TxErrorsError('internal', message, { cause }) };
    }
  });
  const changes = [...changed.values()];
  draft.unjoin(results.flatMap((result) => ('held' in result ? result.held : [])));
  draft.apply(changes);
  draft.intend(intend);
  // An index that is being rebuilt does not know yet which groups the store has seen.
  const rules = unindexedUpTo === undefined ? alertRules : [];
  const alerts = (await Promise.all(rules.map((rule) => newGroupAlerts(rule, changes, reader)))).flat();
  return { result: { blocks: results, hasAlerts: alerts.length > 0 }, changes, alerts };
}

async function planRemove(
  { heights, removals }: RemoveBlocks,
  reader: CommitReader,
  draft: CoverageDraft,
): Promise<Effects> {
  const left = byHeight(await reader.blocksIn(heights));
  const changes = removals.map(({ block: before, keep }): Change => {
    const { height } = before;
    checkUnchanged(before, left.get(height));
    const indexes = new Set(keep);
    const after = keepingOnly(before, ({ index }) => indexes.has(index));
    if (after) checkValid(after, height);
    else left.delete(height);
    return { height, before, after };
  });
  const stillHeld = rangesOf(left.keys());
  const emptied = heights.filter((range) => clip(stillHeld, range).length === 0);
  draft.remove(changes, emptied);
  return { changes };
}

async function planDrop(partition: Partition, reader: CommitReader, draft: CoverageDraft): Promise<Effects> {
  const { heights } = partition;
  const current = (await reader.partitions()).find((other) => other.heights.from === heights.from);
  checkUnchanged(partition, current);
  if (partition.blocks === 0) return {};
  draft.drop(partition);
  return { droppedPartition: heights, logEntry: logEntryOfDrop(heights, reader.state.coverage) };
}

async function planRewind(height: number, reader: CommitReader, draft: CoverageDraft): Promise<Effects> {
  const { coverage } = reader.state;
  const above = await reader.blocksIn(clip(heldHeights(coverage), { from: height + 1, to: Infinity }));
  const changes = above.map((before) => ({ height: before.height, before, after: undefined }));
  draft.rewind(height, changes);
  return { changes, logEntry: logEntryOf(changes, coverage, height) };
}

function checkValid(block: BlockRecord, height: number): void {
  const problem = validateBlock(block, height);
  if (problem) throw invalidArgument(`block ${height} cannot be stored: ${problem}`);
}

function checkMetadata(expected: Metadata, { state }: CommitReader): void {
  if (!isSameMetadata(expected, state.metadata)) throw new StaleError();
}

function checkUnchanged<T>(expected: T, actual: T): void {
  if (!isDeepStrictEqual(expected, actual)) throw new StaleError();
}

function byHeight(blocks: readonly BlockRecord[]): Map<number, BlockRecord> {
  return new Map(blocks.map((block) => [block.height, block]));
}
