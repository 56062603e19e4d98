import { LRUCache } from 'lru-cache';
import { hedged } from '../../base/clock.js';
import { getOrAdd } from '../../base/collections.js';
import type { Context } from '../../base/context.js';
import { hasCode, messageFor, TxErrorsError, type Audience } from '../../base/errors.js';
import { normalize, subtract, type HeightRange, type Ranges } from '../../base/ranges.js';
import { HistoricalNode } from '../../nodes/historical-node.js';
import type { Sources } from '../../nodes/sources.js';
import type { Sporks } from '../../nodes/sporks.js';
import { LookupQueue } from './lookup-queue.js';

/** Clients poll for a transaction that the live node has yet to hear of, and a past spork will not come to know it. */
const DENIALS = { max: 10_000, ttl: 10_000 };
const MOST_REASONS = 3;

export interface Question<Answer> {
  /** Names what is sought, as in "height 1042", so that a node's denial can be remembered. */
  readonly subject: string;
  /** An id can be in any spork, so the question goes to nodes that most likely lack it. */
  readonly isForId: boolean;
  /** In the order in which they are asked. */
  readonly nodes: readonly Sources[];
  /** Resolves with undefined if the node does not know it. After `unavailable`, the other nodes are still asked. */
  ask(node: Sources): Promise<Answer | undefined>;
  /** Whether "nobody knows it" may be said without this node's word. */
  isDispensable(node: Sources): boolean;
}

export type Finding<Answer> =
  | { readonly answer: Answer; readonly node: Sources }
  /** `searched` are the heights of the nodes that have said that they do not know it. */
  | { readonly answer?: undefined; readonly searched: Ranges };

export interface SearchSettings {
  readonly hedgeDelayMs: number;
  /** A service goes on without a refused node. A command ends, so that its user corrects the address. */
  readonly failsOnRefusal: boolean;
}

/** Whether the node is of a past spork, all of whose heights are among these. */
export function isSporkAmong(node: Sources, heights: Ranges): boolean {
  return node instanceof HistoricalNode && !!node.heights && subtract([node.heights], heights).length === 0;
}

/** Puts a lookup's question to the nodes of one spork after another, until one knows the answer. */
export class SporkSearch {
  private readonly queues = new Map<Sources, LookupQueue>();
  private readonly denials = new LRUCache<string, true>(DENIALS);

  constructor(
    readonly sporks: Sporks,
    private readonly settings: SearchSettings,
    private readonly context: Context,
  ) {
    for (const node of sporks.all) this.queueOf(node);
  }

  queueOf(node: Sources): LookupQueue {
    return getOrAdd(this.queues, node, () => new LookupQueue(node, this.context.clock));
  }

  /**
   * After the hedge delay all remaining nodes are asked at once, so that any number of slow ones cost only that time.
   * Fails with `unavailable` if there is no answer, and a node that may have one could not be asked.
   */
  async find<Answer extends object>(question: Question<Answer>): Promise<Finding<Answer>> {
    const { clock } = this.context;
    const hedgeAt = clock.now() + this.settings.hedgeDelayMs;
    const failures = new Map<Sources, TxErrorsError>();
    const searched: HeightRange[] = [];
    let isOver = false;

    const ask = async (node: Sources): Promise<Finding<Answer> | undefined> => {
      const isDispensable = question.isDispensable(node);
      if (isOver || (isDispensable && question.isForId && !this.queueOf(node).isWorthATry)) return undefined;
      try {
        const answer = await this.askOne(node, question, isDispensable, () => isOver);
        if (answer) return { answer, node };
        searched.push(node.sporkHeights);
      } catch (error) {
        if (this.settings.failsOnRefusal && node instanceof HistoricalNode && node.refusal)
          throw new TxErrorsError('conflict', node.refusal.message);
        if (!hasCode(error, 'unavailable', 'rate_limited')) throw error;
        if (!isDispensable) failures.set(node, error);
      }
      return undefined;
    };
    const askInOrder = async ([node, ...rest]: readonly Sources[]): Promise<Finding<Answer> | undefined> => {
      if (!node || rest.length === 0) return node && ask(node);
      return hedged(clock, hedgeAt - clock.now(), ask(node), () => askInOrder(rest));
    };

    const found = await askInOrder(question.nodes).finally(() => (isOver = true));
    if (found) return found;
    if (failures.size > 0) throw this.unanswered(failures);
    return { searched: normalize(searched) };
  }

  private async askOne<Answer>(
    node: Sources,
    question: Question<Answer>,
    isDispensable: boolean,
    isOver: () => boolean,
  ): Promise<Answer | undefined> {
    const queue = this.queueOf(node);
    const ask = (): Promise<Answer | undefined> => queue.withinLimit(() => question.ask(node));
    if (node === this.sporks.live) return isDispensable ? queue.waitFor(ask(), false) : ask();
    const denial = `${node.access.client.name} ${question.subject}`;
    if (this.denials.has(denial)) return undefined;
    const search = async (): Promise<Answer | undefined> => {
      if (isOver()) return undefined;
      const answer = await ask();
      if (!answer) this.denials.set(denial, true);
      return answer;
    };
    return queue.waitFor(question.isForId ? queue.inTurn(search) : ask(), !isDispensable && !queue.isDown);
  }

  private unanswered(failures: ReadonlyMap<Sources, TxErrorsError>): TxErrorsError {
    const errors = [...failures.values()];
    const [first] = errors;
    if (first && this.sporks.past.length === 0) return first;
    const overload = errors.find(({ code }) => code === 'rate_limited');
    if (overload) return overload;
    const names = [...failures.keys()].map(({ access }) => access.client.name).join(', ');
    const reasons = (audience: Audience): string[] =>
      errors.slice(0, MOST_REASONS).map((error) => messageFor(audience, error));
    const message = (audience: Audience): string =>
      `there is no answer yet, because ${names} may have it: ${reasons(audience).join('; ')}`;
    return new TxErrorsError('unavailable', message('operator'), { publicMessage: message('public') });
  }
}
