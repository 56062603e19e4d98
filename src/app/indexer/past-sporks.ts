import type { Context } from '../../base/context.js';
import { clip, type HeightRange } from '../../base/ranges.js';
import type { Claims } from '../../ingest/lane.js';
import { PastSpork, type PastSporkSettings } from '../../ingest/past-spork.js';
import { ALL_HEIGHTS } from '../../model/query/range.js';
import type { Sporks } from '../../nodes/sporks.js';
import type { IndexerParts } from './parts.js';
import type { StartOfIndexing } from './start-of-indexing.js';

/** Fills the sporks of `--historical-access-addr` in a running service, side by side. */
export class PastSporks {
  private fillers: PastSpork[] = [];
  private resolving: Promise<void> | undefined;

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
    if (!mode.indexes || !store || !writer) return;
    const settings: PastSporkSettings = {
      ...config,
      knowsStart: () => this.knowsStart(),
      wantedOf: (heights) => this.wantedOf(heights),
      skipExpired: (node) => start.skipExpired(node),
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

  private get bounds(): HeightRange | undefined {
    const { lowest: from } = this.start;
    return from === undefined ? undefined : { from, to: this.parts.config.endHeight ?? ALL_HEIGHTS.to };
  }

  /** What the live node has is left to it, because its Execution nodes name the executor of each text. */
  private wantedOf({ from, to }: HeightRange): HeightRange | undefined {
    const { bounds } = this;
    const { live } = this.sporks;
    const taken = live?.failure ? undefined : live?.heights;
    const own = { from, to: taken && from <= taken.to ? Math.min(to, taken.from - 1) : to };
    return bounds && clip([own], bounds)[0];
  }

  /** Without a live node, the newest spork that has answered gives the head from which offsets and limits count. */
  private async knowsStart(): Promise<boolean> {
    const { sporks, start, parts } = this;
    const newest = sporks.live
      ? undefined
      : sporks.newestFirst.find(({ network, failure }) => network && !failure);
    if (newest?.network)
      this.resolving ??= start.resolve(newest.network, newest.access).then(() => parts.onAdmitted(undefined));
    await this.resolving;
    return start.lowest !== undefined;
  }
}
