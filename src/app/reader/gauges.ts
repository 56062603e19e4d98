import { statfs } from 'node:fs/promises';
import { SingleFlight } from '../../base/concurrency.js';
import { VERSION } from '../../base/version.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { Status } from './status.js';

const STATES = ['complete', 'placeholder', 'missing', 'partial', 'pruned'] as const;

type Read<Value> = (status: StatusBody) => Value | Promise<Value>;

/** Publishes the numbers of /v1/status as gauges. A number that is not known is NaN, never 0. */
export function addGauges(source: Status): void {
  const { indexing } = source;
  const { cluster } = indexing;
  const { store, config, mode, context } = source.parts;
  const scrapes = new SingleFlight<'status', StatusBody>();
  const currentStatus = (): Promise<StatusBody> => scrapes.run('status', () => source.body('public'));
  const gauge = (name: string, help: string, read: Read<number>): void =>
    context.metrics.gauge(name, help, [], async () => [[{}, await read(await currentStatus())]]);
  const labelled = (name: string, help: string, label: string, read: Read<[string, number][]>): void =>
    context.metrics.gauge(name, help, [label], async () =>
      (await read(await currentStatus())).map(([value, number]) => [{ [label]: value }, number]),
    );
  /** For a number that takes a read of its own. A scrape must answer even while the database does not. */
  const storeGauge = (name: string, help: string, read: (status: StatusBody) => Promise<number>): void =>
    gauge(name, help, (status) => (cluster?.failure ? NaN : read(status).catch(() => NaN)));

  context.metrics.gauge('info', 'Always 1; its labels say what runs', ['version', 'role'], () =>
    Promise.resolve([[{ version: VERSION, role: mode.isFrozen ? 'historic' : config.role }, 1]]),
  );
  gauge('ready', '1 while /readyz says ok', ({ ready }) => Number(ready));
  gauge('sealed_height', 'The highest sealed height seen', (status) => Number(status.sealed_height ?? NaN));
  labelled('node_up', '1 while an Execution node is asked in its turn', 'node', (status) =>
    status.execution_nodes.map(({ id, state }) => [id, Number(state === 'up')]),
  );
  labelled('node_calls_in_flight_limit', 'Calls that an Execution node is sent at once', 'node', (status) =>
    status.execution_nodes.map((node) => [node.id, node.calls_in_flight_limit]),
  );
  labelled('historical_node_up', '1 while the Access node of a past spork answers', 'node', (status) =>
    (status.historical_nodes ?? []).map(({ name, state }) => [name, Number(state === 'up')]),
  );
  if (!store) return;

  if (cluster) {
    gauge(
      'indexers',
      'Living processes that fill the store',
      ({ indexers = [] }) => indexers.filter(({ alive }) => alive).length,
    );
  } else {
    storeGauge('disk_free_bytes', "The room that is left on the store's file system", async () => {
      const { bavail, bsize } = await statfs(config.datadir);
      return bavail * bsize;
    });
  }
  const startedAt = new Date();
  gauge('paused', '1 while indexing is paused', ({ paused }) => Number(paused));
  gauge('following', "1 while the chain's head is followed, 0 while it should be and is not", () => {
    const end = indexing.current?.end ?? 'fixed';
    return end === 'fixed' ? NaN : Number(end === 'current');
  });
  gauge('highest_height', 'The highest stored height', (status) => Number(status.highest_height ?? NaN));
  gauge(
    'lag_blocks',
    'Heights to index above the highest stored one',
    ({ intended_range: range, ranges }) => {
      const top = ranges.missing.at(-1);
      if (!range) return NaN;
      return top?.end_height === range.end_height ? Number(top.end_height) - Number(top.start_height) + 1 : 0;
    },
  );
  gauge(
    'last_progress_timestamp_seconds',
    'When a block last changed in the store, or the process started',
    () => {
      const times = [indexing.own.lastChangeAt, cluster?.lastProgressAt].map((at) =>
        (at ?? startedAt).getTime(),
      );
      return Math.floor(Math.max(...times) / 1000);
    },
  );
  labelled('blocks', 'Heights in each state', 'state', (status) =>
    STATES.map((state) => [state, status[`${state}_blocks`]]),
  );
  gauge('unchecked_blocks', "Complete blocks that rest on one node's word", (body) => body.unchecked_blocks);
  gauge('failures', 'Stored failed transactions', ({ failures }) => failures);
  storeGauge('store_bytes', "The size of the store's files", async () => {
    const { total, idle = 0 } = await store.bytesOnDisk();
    return total + idle;
  });
  const placeholderAge = 'The age of the lowest placeholder block; 0 if there is none';
  storeGauge('oldest_placeholder_age_seconds', placeholderAge, async ({ ranges }) => {
    const [lowest] = ranges.placeholder;
    const block = lowest && (await store.summary(Number(lowest.start_height)));
    return block ? Math.max(0, (Date.now() - block.timestamp.getTime()) / 1000) : 0;
  });
}
