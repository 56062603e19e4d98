import { backoff, sleep } from '../../base/clock.js';
import { hasCode, messageFor, publicRefusal, type Audience, type TxErrorsError } from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import { checkStoreOfNetwork } from '../../config/networks.js';
import { DatabaseUnavailableError } from '../../store/cluster-store.js';
import { ChainSession, type ChainSessionParts } from './chain-session.js';

const RECONNECT = { firstMs: 250, maxMs: 2000 };
const MAX_SESSIONS_PER_CALL = 3;

/** Connects to the nodes, runs the session's loops, and starts a new session when the emulator rewinds. */
export class ChainFollower {
  /** A rewind replaces the session, so do not keep it or its parts. */
  session: ChainSession;
  /** When the first attempt to connect began, and why the last one failed. */
  private connecting: { since: number; failure?: TxErrorsError } | undefined;

  constructor(private readonly parts: ChainSessionParts) {
    this.session = new ChainSession(parts);
  }

  /** Resolves with false if the Access node does not answer. Fails if the settings do not fit its network. */
  async tryToConnect(): Promise<boolean> {
    const { session } = this;
    const { config, mode, store, retention } = this.parts;
    const { clock, logger, signal } = session.context;
    const isFirstAttempt = !this.connecting;
    const connecting = (this.connecting ??= { since: clock.now() });
    try {
      checkStoreOfNetwork(config, (await store?.chain())?.chainId);
      await session.sources?.connect();
      connecting.failure = undefined;
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (!hasCode(error, 'unavailable', 'write_failed')) {
        this.renewOrThrow(session, error);
        return false;
      }
      // The public text changes only with the kind of failure, as from no connection to a refused key.
      if (error.publicMessage !== connecting.failure?.publicMessage || isFirstAttempt)
        logger.warn({ error: error.message }, 'cannot reach the network yet; trying on');
      if (isFirstAttempt && mode.indexes && retention?.hasLimits)
        logger.warn(
          {},
          'the limits remove nothing until the Access node answers; with --historic they do not wait',
        );
      connecting.failure = error;
      return false;
    }
  }

  /** Runs one session after another. Ends at shutdown, or earlier if the session has no loops to run. */
  async run(): Promise<void> {
    const { clock, signal } = this.parts.context;
    while (!signal.aborted) {
      const { session } = this;
      await this.connectAndRun(session).catch((error: unknown) => {
        // A loop that waits for the database fails with this error when it is stopped.
        if (!(error instanceof DatabaseUnavailableError && session.context.signal.aborted))
          this.renewOrThrow(session, error);
      });
      if (this.session === session) return;
      // A node that shows another chain at every call must not be asked in a tight loop.
      if (!session.sources?.network) await sleep(clock, RECONNECT.firstMs, signal);
    }
  }

  /** Runs `use` once the store matches the node's chain, and again if the emulator rewinds meanwhile. */
  async onCurrentChain<T>(use: (session: ChainSession) => T | Promise<T>): Promise<T> {
    for (let tries = 0; tries < MAX_SESSIONS_PER_CALL; tries++) {
      const { session } = this;
      try {
        await session.confirmChain();
        const result = await use(session);
        if (this.session === session) return result;
      } catch (error) {
        this.renewOrThrow(session, error);
      }
    }
    throw publicRefusal('unavailable', 'the emulator keeps restarting or rolling back; ask again');
  }

  /** Says why indexing cannot follow the chain at present, if it cannot. */
  outage(audience: Audience): string | undefined {
    if (this.session.ingestion) return this.session.ingestion.outage(audience);
    return this.connecting?.failure && messageFor(audience, this.connecting.failure);
  }

  /** For a session that is not indexing yet: says why, once that has lasted for `--stall-timeout`. */
  lateStart(audience: Audience): string | undefined {
    const waitedMs = this.parts.context.clock.now() - (this.connecting?.since ?? Infinity);
    if (waitedMs < this.parts.config.stallTimeout) return undefined;
    const reason = this.outage(audience) ?? 'the Access node has not answered yet';
    return `indexing has not started after ${formatDuration(waitedMs)}: ${reason}`;
  }

  private async connectAndRun(session: ChainSession): Promise<void> {
    const { clock, signal } = session.context;
    for (let failures = 1; !signal.aborted && !(await this.tryToConnect()); failures++)
      await sleep(clock, backoff(failures, RECONNECT.firstMs, RECONNECT.maxMs), signal);
    if (signal.aborted) return;
    const loops = await session.startLoops();
    loops.forEach(this.parts.track);
    await Promise.all(loops);
  }

  /** Starts a new session if the error shows a rewind. The errors of a session that has ended are ignored. */
  private renewOrThrow(session: ChainSession, error: unknown): void {
    const { logger, signal } = this.parts.context;
    if (this.session !== session) return;
    if (!session.isEndedBy(error)) throw error;
    if (signal.aborted) return;
    logger.info({}, 'the emulator has restarted or rolled back; following its new chain');
    session.end();
    this.connecting = undefined;
    this.session = new ChainSession(this.parts, true);
    this.parts.onGoalChange();
  }
}
