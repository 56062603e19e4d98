import { LRUCache } from 'lru-cache';
import pLimit from 'p-limit';
import { invalidArgument, TxErrorsError } from '../../base/errors.js';
import { overlap } from '../../base/ranges.js';
import { shareEventLoop } from '../../base/time-slices.js';
import type { IndexingRange } from '../../cluster/member-status.js';
import { cutTo, failureBody, groupBody } from '../../model/bodies.js';
import { MAX_INDEX } from '../../model/ids.js';
import { checkNames, parseChoice, parseLimit, parseMaxMessageLength } from '../../model/query/arguments.js';
import type { Filter } from '../../model/query/filter.js';
import { resolveRange } from '../../model/query/range.js';
import { parseFilter } from '../../model/query/search-query.js';
import type {
  CountsBody,
  EntryBody,
  EntryPageBody,
  GapBody,
  GroupBody,
  GroupPageBody,
} from '../../model/schema/bodies.js';
import {
  COUNTS_PARAMETERS,
  GROUPS_PARAMETERS,
  SEARCH_PARAMETERS,
  type CountsArguments,
  type GroupsArguments,
  type SearchArguments,
} from '../../model/schema/parameters.js';
import { headOf } from '../../store/coverage.js';
import type { SearchSnapshot, Searchable } from '../../store/search-snapshot.js';
import { bytesOf, PAGE_BYTES } from '../../store/sizes.js';
import { decodeCursor, encodeCursor, staleCursor, type PagePosition } from './cursor.js';
import { GROUP_ORDERS, GroupListing, sortKeyOf, rankOf, type RankedGroup } from './group-listing.js';
import { incompleteFor } from './incomplete.js';

/** One page may pass over about a million failures, or read 14,000 ordinary messages or 16 million characters. */
const SCAN_BUDGET = 1_000_000;
const MAX_INTERVALS = 50_000;
export const QUERIES = { running: 16, waiting: 500 };
const KEPT_LISTINGS = { groups: 200_000, ms: 600_000 };

const HIGHEST = { order: 'desc', limit: 1, budget: Infinity } as const;
const INTERVAL_MS = { '1m': 60_000, '1h': 3_600_000, '1d': 86_400_000 };

export interface SearchParts {
  readonly store: Searchable | undefined;
  readonly indexesAccounts: boolean;
  /** It is absent if nothing indexes the store. */
  readonly indexing?: (snapshot: SearchSnapshot) => IndexingRange | undefined;
  readonly scanBudget?: number;
}

/** A request whose range and cursor have been resolved against one snapshot. */
interface ResolvedQuery {
  readonly snapshot: SearchSnapshot;
  readonly filter: Filter;
  readonly resumed: PagePosition | undefined;
  readonly incomplete: GapBody[];
  readonly cursorAt: (height: number, sortKey: number[]) => Promise<string>;
}

/** Answers searches, groups and counts. Each answer names the heights that it could not see. */
export class Search {
  private readonly limitConcurrency = pLimit(QUERIES.running);
  /** Counts change while history fills, so the later pages of a listing come from the first page's. */
  private readonly listings = new LRUCache<string, GroupListing>({
    maxSize: KEPT_LISTINGS.groups,
    sizeCalculation: ({ groups, incomplete }) => groups.size + incomplete.length + 1,
    ttl: KEPT_LISTINGS.ms,
  });

  constructor(private readonly parts: SearchParts) {}

  async failures(args: SearchArguments, signal?: AbortSignal): Promise<EntryPageBody> {
    checkNames(Object.keys(args), SEARCH_PARAMETERS, 'a search');
    const order = parseChoice(args.order ?? 'desc', 'order', ['desc', 'asc']);
    const limit = parseLimit(args.limit);
    const maxLength = parseMaxMessageLength(args.max_message_length);
    return this.run(args, order, signal, async ({ snapshot, filter, resumed, incomplete, cursorAt }) => {
      const after = resumed && { height: resumed.height, index: resumed.sortKey[0] ?? MAX_INDEX };
      const budget = this.parts.scanBudget ?? SCAN_BUDGET;
      const { failures, next } = await snapshot.scan(filter, { order, after, limit, budget });
      const errors: EntryBody[] = [];
      for (const failure of failures) {
        await shareEventLoop();
        errors.push(cutTo(maxLength, failureBody(failure)));
      }
      return { errors, next_cursor: next ? await cursorAt(next.height, [next.index]) : null, incomplete };
    });
  }

  async groups(args: GroupsArguments, signal?: AbortSignal): Promise<GroupPageBody> {
    checkNames(Object.keys(args), GROUPS_PARAMETERS, 'a list of groups');
    const order = parseChoice(args.order ?? 'count', 'order', GROUP_ORDERS);
    const limit = parseLimit(args.limit);
    const maxLength = parseMaxMessageLength(args.max_message_length);
    return this.run(args, order, signal, async (query) => {
      const { snapshot, resumed, cursorAt } = query;
      // Later pages leave out the blocks that have come since the first.
      const top = resumed?.height ?? headOf(snapshot.coverage) ?? 0;
      const filter = { ...query.filter, heights: overlap(query.filter.heights, { from: 0, to: top }) };
      const [failures, ...sortKey] = resumed?.sortKey ?? [];
      const keyFor = (total: number | undefined): string => JSON.stringify([filter, total]);
      const listing =
        this.listings.get(keyFor(failures)) ??
        new GroupListing(await snapshot.groups(filter), query.incomplete);
      if (resumed && listing.failures !== failures)
        throw staleCursor('the counts have changed since the first page');

      const ranked = await listing.page(order, resumed && rankOf(sortKey), limit + 1);
      const groups = await withSamples(snapshot, filter, ranked.slice(0, limit));
      const last = ranked.length > groups.length ? ranked[groups.length - 1] : undefined;
      if (last) this.listings.set(keyFor(listing.failures), listing);
      const cursor = last ? await cursorAt(top, [listing.failures, ...sortKeyOf(last)]) : null;
      const cut = groups.map((group) => ({ ...group, sample: cutTo(maxLength, group.sample) }));
      return { groups: cut, next_cursor: cursor, incomplete: listing.incomplete };
    });
  }

  async counts(args: CountsArguments, signal?: AbortSignal): Promise<CountsBody> {
    checkNames(Object.keys(args), COUNTS_PARAMETERS, 'a count');
    const interval = parseChoice(args.interval ?? '1h', 'interval', ['1m', '1h', '1d']);
    return this.run(args, interval, signal, async ({ snapshot, filter, incomplete }) => {
      const byTime = await snapshot.counts(filter, INTERVAL_MS[interval], MAX_INTERVALS);
      if (!byTime)
        throw invalidArgument(
          `interval ${interval} gives more than ${MAX_INTERVALS} counts; choose a longer one, or a shorter range`,
        );
      const inOrder = [...byTime].sort(([a], [b]) => a - b);
      const counts = inOrder.map(([time, count]) => ({ time: new Date(time).toISOString(), count }));
      return { counts, incomplete };
    });
  }

  /** Resolves the request in a snapshot, and runs `answer`. A cursor is valid only for the same request and `form`. */
  private async run<Body>(
    args: SearchArguments,
    form: string,
    signal: AbortSignal | undefined,
    answer: (query: ResolvedQuery) => Promise<Body>,
  ): Promise<Body> {
    const request = parseFilter(args);
    const { cursor } = args;
    const { store, indexesAccounts, indexing } = this.parts;
    if (!store)
      throw new TxErrorsError(
        'not_enabled',
        'searches, groups and counts need a store; start with --store-tx-result-error-messages',
      );
    if (this.limitConcurrency.pendingCount >= QUERIES.waiting)
      throw new TxErrorsError(
        'rate_limited',
        `${QUERIES.waiting} searches are waiting already; ask again shortly`,
      );
    const resolve = async (snapshot: SearchSnapshot): Promise<ResolvedQuery> => {
      if (request.criteria.account !== undefined && !indexesAccounts && !snapshot.coverage.withAccounts)
        throw new TxErrorsError('not_enabled', 'account needs a store that is filled with --index-accounts');
      const asked = [request, form];
      const resumed = cursor === undefined ? undefined : await decodeCursor(snapshot, asked, String(cursor));
      const head = headOf(snapshot.coverage) ?? 0;
      const range = resumed?.range ?? resolveRange(request.range, { head, now: Date.now() });
      return {
        snapshot,
        filter: { ...request.criteria, ...range },
        resumed,
        incomplete: await incompleteFor(snapshot, request, range, indexing?.(snapshot)),
        cursorAt: (height, sortKey) => encodeCursor(snapshot, asked, { range, height, sortKey }),
      };
    };
    return this.limitConcurrency(() =>
      store.readForSearch(async (snapshot) => answer(await resolve(snapshot)), signal),
    );
  }
}

/** A group's sample is its highest failure. Very long samples end the page early. */
async function withSamples(
  snapshot: SearchSnapshot,
  filter: Filter,
  ranked: readonly RankedGroup[],
): Promise<GroupBody[]> {
  const groups: GroupBody[] = [];
  let bytes = 0;
  for (const { groupId, tally } of ranked) {
    const heights = { from: tally.heights.to, to: tally.heights.to };
    const [sample] = (await snapshot.scan({ ...filter, groupId, heights }, HIGHEST)).failures;
    if (!sample) throw staleCursor('some of its failures have been removed');
    groups.push(groupBody(tally, sample));
    if ((bytes += bytesOf(sample)) > PAGE_BYTES) break;
  }
  return groups;
}
