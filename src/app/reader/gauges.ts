import { statfs } from 'node:fs/promises';
import { SingleFlight } from '../../base/concurrency.js';
import { VERSION } from '../../base/version.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import type { Status } from './status.js';

/** Publishes the numbers of /v1/status as gauges. A number that is not known is NaN, never 0. */
export function addGauges(source: Status): void {
  const { indexing, parts } = source;
  const { store, config, mode } = parts;
  const { metrics } = parts.context;
  const { cluster } = indexing;
  const scrapes = new SingleFlight<'status', StatusBody>();
  const currentStatus = (): Promise<StatusBody> => scrapes.run('status', () => source.body('public'));
  const labelled = (
    name: string,
    help: string,
    label: string,
    read: (status: StatusBody) => [string, number][],
  ): void =>
    metrics.gauge(name, help, [label], async () => {
      const samples = read(await currentStatus());
      return samples.map(([value, number]) => [{ [label]: value }, number]);
    });
  const single = (name: string, help: string, read: (status: StatusBody) => number | Promise<number>): void =>
    metrics.gauge(name, help, [], async () => [[{}, await read(await currentStatus())]]);

  metrics.gauge('info', 'Always 1; its labels say what runs', ['version', 'role'], () =>
    Promise.resolve([[{ version: VERSION, role: mode.role }, 1]]),
  );
  single('ready', '1 while /readyz says ok', ({ ready }) => Number(ready));
  single('sealed_height', 'The highest sealed height seen', (status) => Number(status.sealed_height ?? NaN));
  labelled('node_up', '1 while an Execution node is asked in its turn', 'node', (status) =>
    status.execution_nodes.map(({ id, state }) => [id, Number(state === 'up')]),
  );
  labelled('node_calls_in_flight_limit', 'Calls that an Execution node is sent at once', 'node', (status) =>
    status.execution_nodes.map((node) => [node.id, node.calls_in_flight_limit]),
  );
  if (!store) return;
  // A scrape must answer even while the database does not.
  const orNaN = (read: () => Promise<number>): Promise<number> | number =>
    cluster?.failure ? NaN : read().catch(() => NaN);
  if (cluster)
    single(
      'indexers',
      'Living processes that fill the store',
      ({ indexers = [] }) => indexers.filter(({ alive }) => alive).length,
    );
  else
    single('disk_free_bytes', "The room that is left on the store's file system", () =>
      orNaN(async () => {
        const { bavail, bsize } = await statfs(config.datadir);
        return bavail * bsize;
      }),
    );

  const startedAt = new Date();
  single('paused', '1 while indexing is paused', ({ paused }) => Number(paused));
  single('following', "1 while the chain's head is followed, 0 while it should be and is not", () => {
    const end = indexing.current?.end ?? 'fixed';
    return end === 'fixed' ? NaN : Number(end === 'current');
  });
  single('highest_height', 'The highest stored height', (status) => Number(status.highest_height ?? NaN));
  single(
    'lag_blocks',
    'Heights to index above the highest stored one',
    ({ intended_range: range, ranges }) => {
      const top = ranges.missing.at(-1);
      if (!range) return NaN;
      return top?.end_height === range.end_height ? Number(top.end_height) - Number(top.start_height) + 1 : 0;
    },
  );
  single(
    'last_progress_timestamp_seconds',
    'When a block last changed in the store, or the process started',
    () =>
      Math.floor(
        Math.max(...[indexing.own.lastChangeAt, cluster?.lastProgressAt].map((at) => +(at ?? startedAt))) /
          1000,
      ),
  );
  labelled('blocks', 'Heights in each state', 'state', (status) => [
    ['complete', status.complete_blocks],
    ['placeholder', status.placeholder_blocks],
    ['missing', status.missing_blocks],
    ['partial', status.partial_blocks],
    ['pruned', status.pruned_blocks],
  ]);
  single(
    'unchecked_blocks',
    "Complete blocks that rest on one node's word",
    (status) => status.unchecked_blocks,
  );
  single('store_bytes', "The size of the store's files", () =>
    orNaN(async () => {
      const { total, idle = 0 } = await store.bytesOnDisk();
      return total + idle;
    }),
  );
  single('failures', 'Stored failed transactions', ({ failures }) => failures);
  single(
    'oldest_placeholder_age_seconds',
    'The age of the lowest placeholder block; 0 if there is none',
    ({ ranges }) =>
      orNaN(async () => {
        const [lowest] = ranges.placeholder;
        const block = lowest && (await store.summary(Number(lowest.start_height)));
        return block ? Math.max(0, (Date.now() - block.timestamp.getTime()) / 1000) : 0;
      }),
  );
}
