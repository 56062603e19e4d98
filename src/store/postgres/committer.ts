import { NO_RESULT, type Command, type CommitResult } from '../commands.js';
import { planCommit, type CommitPlan } from '../planner.js';
import { readerOf, writePlan } from './commit.js';
import type { Database } from './database.js';
import { hasState, STATE } from './errors.js';
import { addPartitions, dropPartition, readPartitions, rewritePartition } from './partitions.js';
import { Analyses } from './search-index/indexing.js';
import { checkAnalysisVersion, indexMore } from './search-index/rebuild.js';
import type { Session } from './session.js';
import { sql } from './sql.js';
import { hasCommit, type State, type StateReader } from './state.js';

/** How long a process may compute, or be frozen, while it holds the commit lock. */
const COMMIT_IDLE_MS = 10_000;
/**
 * After failing to lock the tables, no drop or rewrite is tried for this long. Each try keeps readers waiting, and
 * whoever holds the tables, such as pg_dump, may hold them for long.
 */
const REST_AFTER_LOCK_TIMEOUT_MS = 60_000;

/** Makes all writes to the store's data. Each is one transaction under the commit lock. */
export class Committer {
  /** The commands whose COMMIT got no answer. If one is retried, and did commit, it gets its first result. */
  private readonly unconfirmed = new WeakMap<Command, { plan: CommitPlan; commit: State['commit'] }>();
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
    if (command.type === 'drop') return (await this.unlessTablesBusy(() => this.run(command))) ?? NO_RESULT;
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
      this.locked(async (session) => {
        const partition = (await readPartitions(session)).find(({ heights }) => heights.from === firstHeight);
        if (partition)
          await (partition.blocks > 0 ? rewritePartition : dropPartition)(session, partition.heights);
      }),
    );
  }

  /** Runs `work` in a transaction that holds the commit lock, with the state as of that lock. */
  locked<T>(work: (session: Session, state: State) => Promise<T>): Promise<T> {
    return this.database.write('commit', COMMIT_IDLE_MS, async (session) => {
      await session.run(sql`select from state for update`);
      return work(session, await this.states.read(session));
    });
  }

  private async run(command: Command): Promise<CommitResult> {
    // Messages are analysed before the lock is taken, so that several processes can do it at the same time.
    const analyses = new Analyses(command.type === 'put' ? command.puts.map(({ block }) => block) : []);
    let plan: CommitPlan | undefined;
    while (!plan)
      plan = await this.locked(async (session, state) => {
        const earlier = this.unconfirmed.get(command);
        if (earlier && (await hasCommit(session, earlier.commit))) return earlier.plan;
        checkAnalysisVersion(state, this.database.label);
        const plan = await planCommit(readerOf(session, state, this.hasLogged), command);
        // New partitions need a transaction of their own, after which the command is planned again.
        if (await addPartitions(session, plan.changes, state.partitionHeights)) return undefined;
        const commit = await writePlan(session, state, plan, { analyses, maxLogWeight: this.maxLogWeight });
        if (commit) this.unconfirmed.set(command, { plan, commit });
        return plan;
      });
    this.unconfirmed.delete(command);
    this.hasLogged ||= plan.logEntry !== undefined;
    return plan.result;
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
