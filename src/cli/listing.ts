import { invalidArgument } from '../base/errors.js';
import { flagOf } from '../config/options.js';
import { parseLimit } from '../model/query/arguments.js';
import type { GapBody } from '../model/schema/bodies.js';
import { PAGE_LIMIT, type GroupsArguments } from '../model/schema/parameters.js';
import type { Queries } from '../model/schema/queries.js';
import { joinGaps } from '../model/schema/ranges.js';
import { BYTE_ORDER_MARK, csvLine, type Cell } from './csv.js';
import { describeGaps } from './format.js';
import type { Invocation } from './invocation.js';
import { Table, type Column } from './table.js';
import { complain, printJson, write } from './terminal.js';
import { withQueries } from './with-queries.js';

/** A terminal of at least this width has room for whole ids and addresses. */
const WIDE = 200;

interface Page {
  readonly next_cursor: string | null;
  readonly incomplete: GapBody[];
}

/** Describes how `search` or `groups` fetches and prints its items. */
export interface Listing<Field extends string, Item> {
  /** The field of the REST body that holds the items. */
  readonly field: Field;
  readonly fetch: (queries: Queries, args: GroupsArguments) => Promise<Page & Record<Field, Item[]>>;
  readonly columns: (isWide: boolean) => Column<Item>[];
  readonly csv: Record<string, (item: Item) => Cell>;
}

/** Exits 1 if it finds nothing while some heights could not be seen, because "unknown" must not pass for "no failures". */
export function runListing<Field extends string, Item>(
  invocation: Invocation,
  listing: Listing<Field, Item>,
): Promise<number> {
  const { json, csv, all, limit } = invocation.config;
  if (json && csv) throw invalidArgument('give --json or --csv, not both');
  if (all && limit !== undefined) throw invalidArgument('give --all or --limit, not both');
  const wanted = all ? Infinity : parseLimit(limit);
  const filters = filtersIn(invocation);

  return withQueries(invocation, async (queries) => {
    const gathered: Item[] = [];
    const printer = csv ? csvPrinter(listing.csv) : tablePrinter(listing.columns);
    let page: Page | undefined;
    let found = 0;
    // A scan has a budget, so a page can be short although more is to come.
    do {
      const cursor = page?.next_cursor ?? invocation.config.cursor;
      const next = await listing.fetch(queries, {
        ...filters,
        cursor,
        limit: Math.min(PAGE_LIMIT.max, wanted - found),
      });
      // Heights that an earlier page could not see may be filled by now, but were not searched.
      page = { ...next, incomplete: joinGaps(page?.incomplete ?? [], next.incomplete) };
      found += next[listing.field].length;
      if (json) gathered.push(...next[listing.field]);
      else await printer(next[listing.field]);
    } while (page.next_cursor && found < wanted && process.stdout.writable);

    const { next_cursor, incomplete } = page;
    if (json) printJson({ [listing.field]: gathered, next_cursor, incomplete });
    else printNotes(found, page);
    return found === 0 && incomplete.length > 0 ? 1 : 0;
  });
}

function filtersIn({ config, isGiven, isTyped }: Invocation): GroupsArguments {
  // These bounds may be meant for a `serve` that shares the config file or the environment.
  for (const name of ['startHeight', 'endHeight'] as const) {
    if (isGiven(name) && !isTyped(name))
      complain(`note: --${flagOf(name)} is ${config[name]}, from the environment or --config`);
  }
  return {
    start_height: config.startHeight,
    end_height: config.endHeight,
    start_time: config.startTime,
    end_time: config.endTime,
    error_code: config.errorCode,
    contract: config.contract,
    account: config.account,
    group_id: config.groupId,
    order: config.order,
  };
}

function printNotes(found: number, { next_cursor: cursor, incomplete }: Page): void {
  if (found === 0) complain(incomplete.length === 0 ? 'no failure matches' : 'no known failure matches');
  for (const gap of describeGaps(incomplete)) complain(`note: ${gap}, so the list may lack some`);
  if (cursor) complain(`note: there is more; add --all, or go on with --cursor ${cursor}`);
}

function tablePrinter<Item>(
  columns: (isWide: boolean) => Column<Item>[],
): (items: Item[]) => Promise<unknown> {
  const width = (process.stdout.isTTY && process.stdout.columns) || Infinity;
  const table = new Table(columns(width >= WIDE), width);
  return (items) => write(items.length === 0 ? '' : `${table.lines(items).join('\n')}\n`);
}

function csvPrinter<Item>(csv: Record<string, (item: Item) => Cell>): (items: Item[]) => Promise<unknown> {
  let head = (process.stdout.isTTY ? '' : BYTE_ORDER_MARK) + csvLine(Object.keys(csv));
  return (items) => {
    const text = head + items.map((item) => csvLine(Object.values(csv).map((cell) => cell(item)))).join('');
    head = '';
    return write(text);
  };
}
