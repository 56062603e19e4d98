import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { ignoreError, TxErrorsError } from '../base/errors.js';
import { clip, hull, normalize, overlap, type HeightRange, type Ranges } from '../base/ranges.js';
import type { Id } from '../model/ids.js';
import type { AccessNode } from './access-node.js';
import { HistoricalNode, rememberedHeights } from './historical-node.js';
import type { NetworkInfo } from './network-info.js';
import { orNothing } from './rpc/call-error.js';
import { Sources, type NetworkCheck, type SourcesSettings } from './sources.js';

/** How long the nodes that have answered wait for the others, so that a wrong one is found before it fills a store. */
const SURVEY_MS = 3000;
/** The wait for a node's first reply, where the first blocks to be stored decide the store's chain for good. */
const FIRST_REPLY_MS = 5000;
/** How long one node's check waits for another node. */
const COMPARISON_MS = 1500;

export interface SporksSettings {
  /** The nodes of `--access-node`'s spork. */
  readonly live: SourcesSettings | undefined;
  /** One for each address of `--historical-access-addr`. */
  readonly past: readonly SourcesSettings[];
}

export interface SporksHooks {
  readonly checkLive: NetworkCheck;
  readonly checkPast: NetworkCheck;
  /** The store's metadata, which has the heights that the historical nodes had in earlier runs. */
  metadata(): Promise<ReadonlyMap<string, string> | undefined>;
  /** Whether there is a store that would take any chain, because it has none yet and no setting names one. */
  takesAnyChain(): Promise<boolean>;
}

/** The nodes of every spork that the process may ask. It knows which has which heights, and that they are one network. */
export class Sporks {
  readonly live: Sources | undefined;
  readonly past: readonly HistoricalNode[];
  /** The live spork's nodes come first. */
  readonly all: readonly Sources[];
  /** What each node has said of itself. A node is entered before it is compared, so that no pair is left out. */
  private readonly described = new Map<AccessNode, NetworkInfo>();
  private surveying: Promise<void> | undefined;
  private recalling: Promise<void> | undefined;

  constructor(
    settings: SporksSettings,
    private readonly hooks: SporksHooks,
    private readonly context: Context,
  ) {
    const checkLive: NetworkCheck = async (network, access) => {
      await hooks.checkLive(network, access);
      await this.compareWithOthers(network, access);
    };
    const checkPast: NetworkCheck = async (network, access) => {
      // The live node is the measure for the others, so it gets a head start.
      if (live && !live.network && !live.failure)
        await within(context.clock, COMPARISON_MS, live.connect().catch(ignoreError));
      await hooks.checkPast(network, access);
      await this.compareWithOthers(network, access);
    };
    const live = settings.live && new Sources(settings.live, checkLive, context);
    this.live = live;
    this.past = settings.past.map((own) => new HistoricalNode(own, checkPast, live, context));
    this.all = [live ?? [], this.past].flat();
  }

  /** The live spork's nodes, then the others by falling height, and last those whose heights are not known. */
  get newestFirst(): Sources[] {
    const top = (node: Sources): number => (node === this.live ? Infinity : (node.heights?.to ?? -1));
    return this.all.toSorted((a, b) => top(b) - top(a));
  }

  /** The heights that the nodes are known to have, whether or not they answer now. */
  get heights(): Ranges {
    return normalize(this.all.flatMap((node) => node.heights ?? []));
  }

  /** The nodes that have never said which heights they have. */
  get unknown(): Sources[] {
    return this.all.filter((node) => !node.heights);
  }

  /** When, by the clock, any node last said something about a block. */
  get lastAnswerAt(): number {
    return Math.max(...this.all.map((node) => node.lastAnswerAt));
  }

  /** The connected nodes that have this sealed height. One that answers is preferred. */
  at(height: number): Sources | undefined {
    const serving = this.all.filter((node) => node.serves(height));
    return serving.find((node) => !node.failure) ?? serving[0];
  }

  /**
   * The heights within `bounds` that the nodes have or may have. A historical node that has never answered is taken
   * to lie in a gap between the others. If there are more such nodes than gaps, every lower height may be theirs.
   */
  span(bounds: HeightRange): HeightRange | undefined {
    const { heights } = this;
    const known = hull(heights);
    const silent = this.past.filter((node) => !node.heights && !node.refusal);
    const gaps = heights.length - 1;
    return known && clip([silent.length > gaps ? { ...known, from: 0 } : known], bounds)[0];
  }

  /** Reads what the store remembers of the historical nodes, once. */
  recall(): Promise<void> {
    if (this.past.length === 0) return Promise.resolve();
    return (this.recalling ??= this.hooks.metadata().then(
      (metadata) => {
        const heights = rememberedHeights(metadata);
        for (const node of this.past) node.remembered = heights.get(node.metadataKey);
      },
      (error: unknown) => {
        this.recalling = undefined;
        throw error;
      },
    ));
  }

  /**
   * Makes the first attempt to reach all nodes, and waits a short while for the slow ones. A node that is down is no
   * fault. Fails with `conflict` if one is refused by then. Does nothing if there are no historical nodes.
   */
  survey(): Promise<void> {
    if (this.past.length === 0) return Promise.resolve();
    return (this.surveying ??= this.recall().then(async () => {
      await within(this.context.clock, SURVEY_MS, Promise.all(this.all.map((node) => node.tryToConnect())));
      if (await this.hooks.takesAnyChain())
        await Promise.all((this.live ? [this.live] : this.past).map((node) => this.waitForAttempt(node)));
      const refusals = this.past.flatMap(({ refusal }) => refusal?.message ?? []);
      if (refusals.length > 0) throw new TxErrorsError('conflict', refusals.join('. Also, '));
    }));
  }

  close(): void {
    for (const node of this.all) node.close();
  }

  /** Waits for the attempt to reach a node, unless it seems to hang. */
  private async waitForAttempt(node: Sources): Promise<void> {
    if (node.failure) return;
    const attempt = node.tryToConnect();
    await within(this.context.clock, FIRST_REPLY_MS, attempt);
    if (node.access.client.lastReplyAt > -Infinity) await attempt;
  }

  /** Where two nodes disagree, the live one is believed, and otherwise the one that answered first. */
  private async compareWithOthers(network: NetworkInfo, access: AccessNode): Promise<void> {
    const others = [...this.described].filter(([other]) => other !== access);
    this.described.set(access, network);
    for (const [other, otherNetwork] of others) {
      const difference = await this.differenceBetween([access, network], [other, otherNetwork]);
      if (!difference || !this.described.has(other)) continue;
      const wrong = access === this.live?.access ? other : access;
      this.described.delete(wrong);
      if (wrong === access) throw new TxErrorsError('conflict', difference);
      this.past.find((node) => node.access === wrong)?.refuse(difference);
    }
  }

  /** A block's id depends on its parent's, so the highest height that both nodes have stands for all. */
  private async differenceBetween(
    ...pair: readonly [[AccessNode, NetworkInfo], [AccessNode, NetworkInfo]]
  ): Promise<string | undefined> {
    const [[a, first], [b, second]] = pair;
    const contrast = (what: string, ofA: string, ofB: string): string =>
      `${what} is ${ofA} at ${a.client.address}, but ${ofB} at ${b.client.address}`;
    if (first.chainId !== second.chainId) return contrast('the chain', first.chainId, second.chainId);
    const shared = overlap(
      { from: first.firstHeight, to: a.sealedHeight ?? -1 },
      { from: second.firstHeight, to: b.sealedHeight ?? -1 },
    );
    if (shared.from > shared.to) return undefined;
    // If the other node is down, it is compared with this one when it returns.
    const ofOther = within(this.context.clock, COMPARISON_MS, idAt(b, shared.to).catch(ignoreError));
    const [ofA, ofB] = await Promise.all([idAt(a, shared.to), ofOther]);
    return ofA && ofB && ofA !== ofB ? contrast(`block ${shared.to}`, ofA, ofB) : undefined;
  }
}

async function idAt(access: AccessNode, height: number): Promise<Id | undefined> {
  if (access.head?.height === height) return access.head.id;
  return (await access.locate(height, 'chain').catch(orNothing('not_found')))?.header.id;
}
