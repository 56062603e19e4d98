import { Counter, Gauge, Histogram, type Registry } from 'prom-client';

const PREFIX = 'flow_tx_errors_';

type Labels = Record<string, string>;

/** The service's counters, in the registry that it is given. */
export class Metrics {
  readonly nodeCalls: Counter<'node' | 'method'>;
  readonly nodeErrors: Counter<'node' | 'kind'>;
  readonly nodeLatency: Histogram<'node'>;
  readonly lookups: Counter<'answered_from'>;
  readonly writeErrors: Counter;
  readonly rewinds: Counter;
  readonly gatewayResults: Counter<'outcome'>;
  readonly handovers: Counter<'to' | 'outcome'>;
  readonly webhookPosts: Counter<'outcome'>;
  readonly streamEnds: Counter<'reason'>;
  readonly rateLimited: Counter<'listener'>;
  readonly callersDropped: Counter;
  readonly removed: Counter<'what'>;
  private readonly names: string[] = [];

  constructor(readonly registry: Registry) {
    const counter = <Label extends string>(name: string, help: string, ...labels: Label[]): Counter<Label> =>
      new Counter(this.describe(name, help, ...labels));
    this.nodeCalls = counter('node_calls_total', 'Calls made to each node', 'node', 'method');
    this.nodeErrors = counter(
      'node_errors_total',
      'Calls to each node that gave no usable answer',
      'node',
      'kind',
    );
    this.nodeLatency = new Histogram({
      ...this.describe('node_call_duration_seconds', 'Time that each node took over a call', 'node'),
      buckets: [0.002, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 3, 10, 30],
    });
    this.lookups = counter(
      'lookups_total',
      'Lookups, by where they ended: store, cache or nodes',
      'answered_from',
    );
    for (const source of ['store', 'cache', 'nodes']) this.lookups.inc({ answered_from: source }, 0);
    this.writeErrors = counter('write_errors_total', 'Commits to the store that failed');
    this.handovers = counter(
      'handovers_total',
      'Questions put to each instance of --full-history-url',
      'to',
      'outcome',
    );
    this.webhookPosts = counter(
      'webhook_posts_total',
      'Posts to the webhook: delivered or failed',
      'outcome',
    );
    this.streamEnds = counter(
      'stream_ends_total',
      "Streams that closed: ended, left, or an error's reason",
      'reason',
    );
    this.rateLimited = counter(
      'rate_limited_total',
      'Requests refused by the limits on one client address',
      'listener',
    );
    this.callersDropped = counter(
      'callers_dropped_total',
      'Callers that were dropped because they had stopped reading',
    );
    this.removed = counter(
      'removed_total',
      'Blocks and failures that retention or deletion has removed',
      'what',
    );
    this.rewinds = counter(
      'rewinds_total',
      'Rewinds of the store after the emulator restarted or rolled back',
    );
    this.gatewayResults = counter(
      'gateway_results_total',
      'Failed results without a text that the gateway met',
      'outcome',
    );
  }

  /** Adds a gauge that is read at each scrape. */
  gauge(name: string, help: string, labelNames: string[], read: () => Promise<[Labels, number][]>): void {
    new Gauge({
      ...this.describe(name, help, ...labelNames),
      async collect() {
        const samples = await read();
        this.reset();
        for (const [labels, value] of samples) this.set(labels, value);
      },
    });
  }

  /** Adds a gauge without labels, whose value can be read synchronously. */
  plainGauge(name: string, help: string, read: () => number): void {
    this.gauge(name, help, [], () => Promise.resolve([[{}, read()]]));
  }

  /** Frees the names, so that a host can start another service with the same registry. */
  unregister(): void {
    for (const name of this.names.splice(0)) this.registry.removeSingleMetric(name);
  }

  private describe<Label extends string>(
    name: string,
    help: string,
    ...labelNames: Label[]
  ): { name: string; help: string; labelNames: Label[]; registers: Registry[] } {
    this.names.push(PREFIX + name);
    return { name: PREFIX + name, help, labelNames, registers: [this.registry] };
  }
}
