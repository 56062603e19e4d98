import { childAbortController } from '../../base/abort.js';
import { backoff, sleep, within } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import {
  hasCode,
  messageFor,
  publicMessageOf,
  publicRefusal,
  TxErrorsError,
  type Audience,
} from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import { checkNodeOfNetwork, checkStoreOfNetwork, presetOf } from '../../config/networks.js';
import { checkPastSpork, checkSameChain, rememberChain } from '../../ingest/chain-binding.js';
import { Ingestion } from '../../ingest/ingestion.js';
import { rewindToEmulator } from '../../ingest/rewind.js';
import { EMULATOR_CHAIN_ID } from '../../model/chains.js';
import { ChainReplacedError, type AccessNode } from '../../nodes/access-node.js';
import { EmulatorWatch } from '../../nodes/emulator-watch.js';
import type { NetworkInfo } from '../../nodes/network-info.js';
import type { Sources } from '../../nodes/sources.js';
import { Sporks, type SporksHooks } from '../../nodes/sporks.js';
import type { Coverage } from '../../store/coverage.js';
import type { BlockReader } from '../../store/store.js';
import { RevocableWriter } from '../../store/writer/revocable-writer.js';
import type { Writing } from '../../store/writer/writer.js';
import { MissResolver } from './miss-resolver.js';
import type { IndexerParts } from './parts.js';
import { PastSporks } from './past-sporks.js';
import { StartOfIndexing } from './start-of-indexing.js';

/** How long a read waits for a silent emulator, such as one that is held in its debugger. */
const CONFIRM_WAIT_MS = 1000;
const REWIND_WAIT_MS = 10_000;
const RECONNECT = { firstMs: 250, maxMs: 2000 };

/**
 * Everything that remembers something of the chain: connections, heads, caches and work under way.
 * A process has one session for life, except on the emulator, where a restart or a rollback ends it.
 */
export class ChainSession {
  /** Its signal also aborts when the session ends. */
  readonly context: Context;
  /** The nodes of every spork. It is absent, as are the next two, if the process has no nodes. */
  readonly sporks: Sporks | undefined;
  readonly past: PastSporks | undefined;
  private readonly start: StartOfIndexing | undefined;
  /** Set once the Access node has answered. */
  ingestion: Ingestion | undefined;
  private readonly controller: AbortController;
  private readonly watch: EmulatorWatch | undefined;
  private readonly emulatorWriter: RevocableWriter | undefined;
  private readonly resolver: MissResolver | undefined;
  /** When the first attempt to connect began, and why the last one failed. */
  private connecting: { since: number; failure?: TxErrorsError } | undefined;

  constructor(
    readonly parts: IndexerParts,
    /** An earlier session has ended, so the store may hold blocks that are gone. */
    private readonly isSuccessor = false,
  ) {
    const { config, store, writer, nodes } = parts;
    this.controller = childAbortController(parts.context.signal);
    this.context = { ...parts.context, signal: this.controller.signal };
    if (!nodes) return;
    const hooks: SporksHooks = {
      checkLive: (network, access) => this.admit(network, access),
      checkPast: (network, access) => checkPastSpork(network, access, store, presetOf(config)?.chainId),
      metadata: async () => store?.metadata(),
      takesAnyChain: async () => store !== undefined && !presetOf(config) && !(await store.chain()),
    };
    const sporks = new Sporks(nodes, hooks, this.context);
    this.sporks = sporks;
    this.start = new StartOfIndexing(sporks, parts);
    this.past = new PastSporks(sporks, this.start, parts, this.context);
    this.resolver = new MissResolver(sporks, parts, () => this.writer, this.context);
    const sources = sporks.live;
    if (!sources) return;
    const watch = new EmulatorWatch(sources.access, this.context);
    this.watch = watch;
    // Without a check before each write, blocks of a new chain could fill gaps among the old ones, and hide the fork.
    this.emulatorWriter = writer && new RevocableWriter(writer, () => watch.confirm());
  }

  /** The nodes of `--access-node`'s spork. */
  get sources(): Sources | undefined {
    return this.sporks?.live;
  }

  /** Only the emulator's writes are guarded against a rewind, so get the writer after the nodes have connected. */
  get writer(): Writing | undefined {
    return this.emulator ? this.emulatorWriter : this.parts.writer;
  }

  /** Whether it is known that no rewind will end this session. */
  get isFinal(): boolean {
    if (!this.sources || this.parts.mode.isFrozen) return true;
    return this.sources.network !== undefined && !this.emulator;
  }

  get misses(): MissResolver {
    if (!this.resolver) throw new Error('a miss was forwarded to an indexer that has no nodes');
    return this.resolver;
  }

  /** Whether the error calls for a new session. On any chain but the emulator's, the error stays a `conflict`. */
  isEndedBy(error: unknown): boolean {
    return error instanceof ChainReplacedError && this.emulator !== undefined;
  }

  /** Resolves once what is stored and cached may be served. On the emulator, that takes a call. */
  async confirmChain(): Promise<void> {
    const { sources, emulator, isSuccessor } = this;
    if (!sources || this.isFinal) return;
    const { clock } = this.context;
    if (sources.network && emulator) {
      await within(clock, CONFIRM_WAIT_MS, emulator.confirmIfUp());
    } else if (emulator || isSuccessor) {
      if (await within(clock, REWIND_WAIT_MS, sources.connect())) return;
      throw publicRefusal('unavailable', 'the store is being matched with the emulator; ask again');
    } else if (this.parts.mode.indexes && (await this.parts.store?.chain())?.chainId === EMULATOR_CHAIN_ID) {
      // The emulator may have come up since the last attempt, with another chain.
      const connecting = sources.connect().catch((error: unknown) => {
        if (!hasCode(error, 'unavailable')) throw error;
      });
      await within(clock, CONFIRM_WAIT_MS, connecting);
      if (this.emulator) await this.confirmChain();
    }
  }

  /** Resolves with false if the Access node does not answer. Fails if the settings do not fit its network. */
  async tryToConnect(): Promise<boolean> {
    const { config, mode, store, retention } = this.parts;
    const { clock, logger, signal } = this.context;
    const isFirstAttempt = !this.connecting;
    const connecting = (this.connecting ??= { since: clock.now() });
    try {
      checkStoreOfNetwork(config, (await store?.chain())?.chainId);
      await this.sources?.connect();
      connecting.failure = undefined;
      return true;
    } catch (error) {
      if (signal.aborted) return false;
      if (!hasCode(error, 'unavailable', 'write_failed')) throw error;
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

  /** Connects, however long that takes, and runs the loops until the session ends. Fails if one cannot go on. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (let failures = 1; !signal.aborted && !(await this.tryToConnect()); failures++)
      await sleep(clock, backoff(failures, RECONNECT.firstMs, RECONNECT.maxMs), signal);
    if (signal.aborted) return;
    const loops = await this.startIndexing();
    if (this.emulator && !this.parts.mode.isFrozen) loops.push(this.emulator.run());
    loops.forEach(this.parts.track);
    await Promise.all(loops);
  }

  /** Says why indexing cannot follow the chain at present, if it cannot. */
  outage(audience: Audience): string | undefined {
    const failure = this.ingestion ? this.ingestion.outage : this.connecting?.failure;
    return failure && messageFor(audience, failure);
  }

  /** Says why indexing has not started or has stalled, once that has lasted for `--stall-timeout`. */
  stall(coverage: Coverage, audience: Audience): string | undefined {
    if (this.ingestion || !this.sources) return this.ingestion?.stall(coverage, audience);
    const waitedMs = this.context.clock.now() - (this.connecting?.since ?? Infinity);
    if (waitedMs < this.parts.config.stallTimeout) return undefined;
    const reason = this.outage(audience) ?? 'the Access node has not answered yet';
    return `indexing has not started after ${formatDuration(waitedMs)}: ${reason}`;
  }

  /** Nothing that began in this session is stored afterwards. */
  end(): void {
    this.emulatorWriter?.revoke();
    this.controller.abort();
    this.sporks?.close();
  }

  private get emulator(): EmulatorWatch | undefined {
    return this.sources?.access.chainId === EMULATOR_CHAIN_ID ? this.watch : undefined;
  }

  private async startIndexing(): Promise<Promise<void>[]> {
    const { writer, sources, start, context } = this;
    const { retryingStore: store, config, isPaused, membership } = this.parts;
    const startHeight = start?.height;
    if (!store || !writer || !sources || startHeight === undefined) return [];
    await start?.skipExpired(sources);
    if (context.signal.aborted) return [];
    const settings = { ...config, startHeight };
    this.ingestion = new Ingestion(settings, { sources, store, writer, membership, isPaused }, context);
    this.parts.onGoalChange();
    context.logger.info({ start_height: startHeight, end_height: config.endHeight }, 'indexing');
    await membership?.heartbeat();
    return this.ingestion.start();
  }

  /** The network is checked before anything is written, so that a refused one leaves the store as it was. */
  private async admit(network: NetworkInfo, access: AccessNode): Promise<void> {
    const { config, mode, store } = this.parts;
    const { writer } = this;
    checkNodeOfNetwork(config, network.chainId);
    if (this.emulator && config.executionDataNode && !this.isSuccessor && !this.sources?.network)
      this.context.logger.warn(
        {},
        "--execution-data-node is not used: the emulator's data lacks scheduled transactions",
      );
    if (store) await this.matchStore(store, network, access);
    if (mode.indexes) await this.start?.resolve(network, access);
    if (store && writer && mode.fetchesMisses) await rememberChain(store, writer, network);
    this.parts.onAdmitted(access.sealedHeight ?? 0);
  }

  private async matchStore(store: BlockReader, network: NetworkInfo, access: AccessNode): Promise<void> {
    const { config, mode } = this.parts;
    const { emulator: watch, emulatorWriter: writer } = this;
    const chainId = (await store.chain())?.chainId;
    checkStoreOfNetwork(config, chainId);
    if (!watch || chainId !== EMULATOR_CHAIN_ID) return checkSameChain(store, network, access);
    // A historic store takes no blocks, so it may be of an earlier run of the emulator.
    if (mode.isFrozen) return;
    if (mode.isReplica) return checkSameChain(store, network, access).catch(untilAnIndexerRewinds);
    if (!mode.indexes || !writer) return checkSameChain(store, network, access);
    await watch.confirm();
    // Only a new session rewinds, because it has no work under way.
    if (!this.sources?.network)
      await rewindToEmulator(
        { store, writer, access, watch, firstHeight: network.firstHeight, isAfterAChange: this.isSuccessor },
        this.context,
      );
  }
}

function untilAnIndexerRewinds(error: unknown): never {
  throw hasCode(error, 'conflict')
    ? new TxErrorsError('unavailable', error.message, { cause: error, publicMessage: publicMessageOf(error) })
    : error;
}
