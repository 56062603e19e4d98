import { sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { messageFor, type Audience } from '../../base/errors.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { HeightRange } from '../../base/ranges.js';
import type { Claims } from '../../ingest/lane.js';
import { PastSpork } from '../../ingest/past-spork.js';
import type { HistoricalNodeBody } from '../../model/schema/bodies.js';
import { rangeBody } from '../../model/schema/ranges.js';
import type { Sporks } from '../../nodes/sporks.js';
import type { IndexerParts } from './parts.js';
import type { StartOfIndexing } from './start-of-indexing.js';

const HEAD_CHECK_MS = 1000;

/** Fills the sporks of `--historical-access-addr` in a running service, side by side. */
export class PastSporks {
  private fillers: PastSpork[] = [];

  constructor(
    private readonly sporks: Sporks,
    private readonly start: StartOfIndexing,
    private readonly parts: IndexerParts,
    private readonly context: Context,
  ) {}

  /** The heights that are to be filled, as far as that is known, and those that a silent node may have. */
  get span(): HeightRange | undefined {
    const { bounds } = this;
    return bounds && this.sporks.past.length > 0 ? this.sporks.span(bounds) : undefined;
  }

  /** The first heights of the sporks whose nodes answer. */
  get offered(): number[] {
    return this.fillers.flatMap(({ offered }) => offered ?? []);
  }

  /** Runs until shutdown. Fails if a node is refused at the start, or the settings do not fit. */
  async run(): Promise<void> {
    const { sporks, start, context } = this;
    const { config, mode, retryingStore: store, writer, membership, isPaused } = this.parts;
    await sporks.survey();
    if (!mode.indexes || !store || !writer || sporks.past.length === 0) return;
    await this.waitForStart();
    const settings = {
      ...config,
      bounds: () => this.ownBounds(),
      skipExpired: start.skipExpired.bind(start),
    };
    const claims: Claims = new Map();
    this.fillers = sporks.past.map(
      (sources) => new PastSpork(settings, { sources, store, writer, membership, isPaused, claims }, context),
    );
    await Promise.all(this.fillers.map((filler) => filler.run()));
  }

  wake(): void {
    for (const filler of this.fillers) filler.wake();
  }

  nodeBodies(audience: Audience): HistoricalNodeBody[] {
    return this.sporks.past.map(({ access, heights, network, failure, refusal }) => ({
      name: access.client.name,
      state: refusal ? 'refused' : failure ? 'down' : network ? 'up' : 'unknown',
      last_error: failure ? messageFor(audience, failure) : null,
      range: heights ? rangeBody(heights) : null,
    }));
  }

  private get bounds(): HeightRange | undefined {
    const { lowest: from } = this.start;
    return from === undefined ? undefined : { from, to: this.parts.config.endHeight ?? ALL_HEIGHTS.to };
  }

  /** What the live node has is left to it, because its Execution nodes name the executor of each text. */
  private ownBounds(): HeightRange {
    const { from, to } = this.bounds ?? { from: 0, to: -1 };
    const { live } = this.sporks;
    return { from, to: Math.min(to, (live?.failure ? Infinity : (live?.heights?.from ?? Infinity)) - 1) };
  }

  /** Without a live node, the newest spork that answers gives the head from which offsets and limits count. */
  private async waitForStart(): Promise<void> {
    const { clock, signal } = this.context;
    const { sporks, start } = this;
    for (; !signal.aborted; await sleep(clock, HEAD_CHECK_MS, signal)) {
      const newest = !sporks.live && sporks.newestFirst.find((node) => node.network && !node.failure);
      if (newest && newest.network) {
        await start.resolve(newest.network, newest.access);
        return this.parts.onAdmitted(undefined);
      }
      if (sporks.live && start.lowest !== undefined) return;
      if (!sporks.live) for (const node of sporks.past) this.parts.track(node.tryToConnect());
    }
  }
}
