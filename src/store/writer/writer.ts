import { sleep, systemClock, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { hasCode, ignoreError, messageOf, TxErrorsError } from '../../base/errors.js';
import { hull, type HeightRange, type Ranges } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { BlockRecord } from '../../model/records.js';
import type { BlockPut, BlockResult, Command, CommitResult, MetadataEntry, PutBlocks } from '../commands.js';
import type { AlertRule } from '../new-groups.js';
import type { StoreBackend } from '../store.js';

const MAX_BLOCKS_PER_COMMIT = 1000;
/** Much of a commit's cost is the same for any number of blocks, so blocks that nobody awaits gather this long. */
const GATHERING_MS = 10;
/** This is longer than indexing waits between retries. A small write could clear the failure while those still fail. */
const RECHECK_MS = 5000;

export interface WriteOptions extends Partial<Omit<BlockPut, 'block'>> {
  /** Widens the intended range to the block. A lookup does not, or it would turn all heights up to it into a gap. */
  readonly isIntended?: boolean;
  /** Nobody is waiting for the block, so its commit may wait a moment for more. */
  readonly mayWait?: boolean;
}

export function addsOnlyDetails(mode: WriteOptions['mode']): boolean {
  return mode === 'addAccounts' || mode === 'addWitness';
}

interface Request {
  /** A put in the queue has exactly one block. */
  readonly command: Command;
  readonly mayWait: boolean;
  resolve(result: BlockResult | undefined): void;
  reject(error: unknown): void;
}

/** What the parts that fill the store need of the writer. */
export abstract class Writing {
  /** Why the last commit failed. It is cleared when one succeeds. */
  abstract readonly failure: TxErrorsError | undefined;
  /** Merges the block into the store. Resolves, once that is durable, with the block that is now held. */
  abstract write(block: BlockRecord, options: WriteOptions): Promise<BlockRecord>;
  abstract run(command: Exclude<Command, PutBlocks>): Promise<void>;
  /** Resolves when nothing is waiting to be written. */
  abstract flush(): Promise<void>;

  addAccounts(block: BlockRecord): Promise<BlockRecord> {
    return this.write(block, { mode: 'addAccounts' });
  }

  addWitness(witness: BlockRecord): Promise<BlockRecord> {
    return this.write(witness, { mode: 'addWitness', mayWait: true });
  }

  intend(range: HeightRange): Promise<void> {
    return this.run({ type: 'mark', intend: range });
  }

  unskip(heights: Ranges): Promise<void> {
    return this.run({ type: 'mark', unskip: heights });
  }

  setMetadata(...entries: MetadataEntry[]): Promise<void> {
    return this.run({ type: 'metadata', entries });
  }

  /** Adds to what the store knows of its chain. Fails with `conflict` if the store is of another network. */
  setChain(chain: Chain): Promise<void> {
    return this.run({ type: 'metadata', chain });
  }

  /** Removes every block above `height`, including those that are still in the queue. */
  rewind(height: number): Promise<void> {
    return this.run({ type: 'rewind', height });
  }
}

/**
 * The only way into the store. Commands are committed in the order of their calls, and blocks that arrive during one
 * commit share the next. Listeners are called after the commit, and must not throw.
 */
export class Writer extends Writing {
  failure: TxErrorsError | undefined;
  /** When a block last changed in a way that counts as progress, by the wall clock. */
  lastChangeAt: Date | undefined;
  private readonly queue: Request[] = [];
  private readonly changeListeners = new Set<(block: BlockRecord) => void>();
  private readonly commitListeners = new Set<(result: CommitResult, command: Command) => void>();
  private committing: Promise<void> | undefined;
  private lastCommitAt = -Infinity;
  private stopGathering: (() => void) | undefined;

  constructor(
    private readonly store: Pick<StoreBackend, 'commit'>,
    private readonly context: Pick<Context, 'logger' | 'metrics'>,
    /** Gives the rules that go with each commit of blocks. */
    private readonly alertRules: () => readonly AlertRule[] = () => [],
  ) {
    super();
  }

  /** Calls `listener` with each block that a put has changed. */
  onChange(listener: (block: BlockRecord) => void): void {
    this.changeListeners.add(listener);
  }

  onCommit(listener: (result: CommitResult, command: Command) => void): void {
    this.commitListeners.add(listener);
  }

  async write(
    block: BlockRecord,
    { isIntended, mode = 'merge', expected, mayWait }: WriteOptions,
  ): Promise<BlockRecord> {
    const intend = isIntended ? { from: block.height, to: block.height } : undefined;
    const result = await this.enqueue({ type: 'put', puts: [{ block, mode, expected }], intend }, mayWait);
    if (result && 'refused' in result) throw result.refused;
    return result?.held ?? block;
  }

  async run(command: Exclude<Command, PutBlocks>): Promise<void> {
    await this.enqueue(command);
  }

  async flush(): Promise<void> {
    await this.committing;
  }

  /**
   * Tries a write whenever the last one has failed and nobody repeats it, as after a refused pin.
   * Otherwise a store that takes no new blocks would stay not ready for good. Runs until shutdown.
   */
  async recheck({ clock, signal }: Context): Promise<void> {
    for (let seen: unknown; !signal.aborted; await sleep(clock, RECHECK_MS, signal)) {
      // No entry has this name, so deleting it is a real write that changes nothing. `commit` logs a failure.
      if (this.failure && this.failure === seen)
        await this.setMetadata({ name: 'recheck', text: undefined }).catch(ignoreError);
      seen = this.failure;
    }
  }

  private enqueue(command: Command, mayWait = false): Promise<BlockResult | undefined> {
    return new Promise((resolve, reject) => {
      this.queue.push({ command, mayWait, resolve, reject });
      if (!mayWait) this.stopGathering?.();
      this.committing ??= this.commitQueue();
    });
  }

  private async commitQueue(): Promise<void> {
    // Replies that arrived in the same turn of the event loop join the first one.
    await new Promise((resolve) => setImmediate(resolve));
    for (let next; (next = this.queue[0]);) {
      const leftMs = this.lastCommitAt + GATHERING_MS - systemClock.now();
      if (leftMs > 0 && this.queue.every(({ mayWait }) => mayWait)) await this.gather(leftMs);
      this.lastCommitAt = systemClock.now();
      if (next.command.type === 'put') await this.commitLeadingPuts();
      else await this.commit(next.command, this.queue.splice(0, 1));
    }
    this.committing = undefined;
  }

  private async gather(ms: number): Promise<void> {
    await within(systemClock, ms, new Promise<void>((resolve) => (this.stopGathering = resolve)));
    this.stopGathering = undefined;
  }

  private commitLeadingPuts(): Promise<void> {
    const commands: PutBlocks[] = [];
    for (const { command } of this.queue) {
      if (command.type !== 'put' || commands.length === MAX_BLOCKS_PER_COMMIT) break;
      commands.push(command);
    }
    const puts = commands.flatMap((command) => command.puts);
    const intend = hull(commands.map((command) => command.intend));
    const requests = this.queue.splice(0, commands.length);
    return this.commit({ type: 'put', puts, intend, alertRules: this.alertRules() }, requests);
  }

  private async commit(command: Command, requests: readonly Request[]): Promise<void> {
    try {
      const result = await this.store.commit(command);
      // A full disk may have taken no line about the failure.
      if (this.failure)
        this.context.logger.info({ after: this.failure.message }, 'the store takes writes again');
      this.failure = undefined;
      if (command.type === 'put') this.announceChanges(command, result);
      for (const listener of this.commitListeners) listener(result, command);
      requests.forEach((request, position) => request.resolve(result.blocks[position]));
    } catch (cause) {
      const error =
        cause instanceof TxErrorsError
          ? cause
          : new TxErrorsError('write_failed', messageOf(cause), { cause });
      // A refused command says nothing about the health of the store.
      if (!hasCode(error, 'conflict')) this.recordFailure(error);
      for (const request of requests) request.reject(error);
    }
  }

  private announceChanges({ puts }: PutBlocks, { blocks }: CommitResult): void {
    const now = new Date();
    blocks.forEach((result, position) => {
      if ('refused' in result || !result.changed) return;
      if (!addsOnlyDetails(puts[position]?.mode)) this.lastChangeAt = now;
      for (const listener of this.changeListeners) listener(result.held);
    });
  }

  private recordFailure(error: TxErrorsError): void {
    this.context.metrics.writeErrors.inc();
    if (this.failure?.message !== error.message)
      this.context.logger.error({ error: error.message }, 'a write to the store failed');
    this.failure = error;
  }
}
