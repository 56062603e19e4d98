import type { Command, CommitResult } from '../commands.js';
import { runCommit, type CommitParts, type Outcome } from './commit.js';
import type { Database } from './database.js';
import { hasState, STATE } from './errors.js';
import { dropPartition, readPartitions, rewritePartition } from './partitions.js';
import { Analyses } from './search-index/indexing.js';
import { checkAnalysisVersion, forgetUnusedBuckets, indexMore } from './search-index/rebuild.js';
import type { Session } from './session.js';
import { hasCommit, type State, type StateReader } from './state.js';

/** How long a process may compute, or be frozen, while it holds the commit lock. */
const COMMIT_IDLE_MS = 10_000;
/**
 * After failing to lock the tables, no drop or rewrite is tried for this long. Each try keeps readers waiting, and
 * whoever holds the tables, such as pg_dump, may hold them for long.
 */
const REST_AFTER_LOCK_TIMEOUT_MS = 60_000;

export function underCommitLock<T>(
  database: Database,
  states: StateReader,
  work: (session: Session, state: State) => Promise<T>,
): Promise<T> {
  return database.write('commit', COMMIT_IDLE_MS, async (session) =>
    work(session, await states.lock(session)),
  );
}

/** Makes all writes to the store's data. Each is one transaction under the commit lock. */
export class Committer {
  /**
   * The outcomes of commands whose COMMIT got no answer. If such a command is retried, and did commit, it gets its
   * first result.
   */
  private readonly unconfirmed = new WeakMap<Command, Outcome>();
  private hasLogged = false;
  private tablesBusyAt = -Infinity;

  constructor(
    private readonly database: Database,
    private readonly states: StateReader,
    private readonly maxLogWeight: number | undefined,
  ) {}

  /** Whether a drop or a rewrite of a partition would be tried at present. */
  get mayLockTables(): boolean {
    return performance.now() - this.tablesBusyAt >= REST_AFTER_LOCK_TIMEOUT_MS;
  }

  async commit(command: Command): Promise<CommitResult> {
    if (command.type === 'drop')
      return (await this.unlessTablesBusy(() => this.run(command))) ?? { blocks: [], hasAlerts: false };
    return this.run(command);
  }

  indexMore(): Promise<boolean> {
    return this.locked((session, state) => {
      checkAnalysisVersion(state, this.database.label);
      return indexMore(session, state);
    });
  }

  /** Gives the free space of a partition back, unless readers hold its tables. */
  async shrink(firstHeight: number): Promise<void> {
    await this.unlessTablesBusy(() =>
      this.locked(async (session, state) => {
        const partitions = await readPartitions(session, state.partitionHeights);
        const partition = partitions.find(({ heights }) => heights.from === firstHeight);
        if (partition)
          await (partition.blocks > 0 ? rewritePartition : dropPartition)(session, partition.heights);
      }),
    );
  }

  deleteUnusedBuckets(): Promise<void> {
    return this.locked(forgetUnusedBuckets);
  }

  private async run(command: Command): Promise<CommitResult> {
    // Messages are analysed before the lock is taken, so that several processes can do it at the same time.
    const analyses = new Analyses(command.type === 'put' ? command.puts.map(({ block }) => block) : []);
    let outcome: Outcome | undefined;
    while (!outcome)
      outcome = await this.locked((session, state) => this.attempt(command, { session, state, analyses }));
    this.unconfirmed.delete(command);
    this.hasLogged ||= outcome.isLogged;
    return outcome.result;
  }

  private async attempt(
    command: Command,
    parts: Pick<CommitParts, 'session' | 'state' | 'analyses'>,
  ): Promise<Outcome | undefined> {
    const earlier = this.unconfirmed.get(command);
    if (earlier?.saved && (await hasCommit(parts.session, earlier.saved))) return earlier;
    checkAnalysisVersion(parts.state, this.database.label);
    const outcome = await runCommit(
      { ...parts, hasLogged: this.hasLogged, maxLogWeight: this.maxLogWeight },
      command,
    );
    if (outcome) this.unconfirmed.set(command, outcome);
    return outcome;
  }

  private locked<T>(work: (session: Session, state: State) => Promise<T>): Promise<T> {
    return underCommitLock(this.database, this.states, work);
  }

  private async unlessTablesBusy<T>(work: () => Promise<T>): Promise<T | undefined> {
    try {
      return this.mayLockTables ? await work() : undefined;
    } catch (error) {
      if (!hasState(error, STATE.lockTimeout)) throw error;
      this.tablesBusyAt = performance.now();
      return undefined;
    }
  }
}
