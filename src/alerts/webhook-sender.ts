import { backoff, sleep } from '../base/clock.js';
import { Wakeup } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import type { Membership } from '../cluster/membership.js';
import type { StoreBackend } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';
import { post, type Webhook } from './webhook.js';

const RETRY = { firstMs: 1000, maxMs: 300_000 };
const OLDEST_ALERTS = 1000;
/** A post gets this long to finish at shutdown, or the receiver would get it again after the restart. */
const SHUTDOWN_GRACE_MS = 2000;

interface Attempts {
  readonly failures: number;
  readonly dueAt: number;
  /** The receiver has accepted the alert, but deleting it from the store has failed. */
  readonly isAccepted: boolean;
}

/** Posts the store's alerts to the receiver, one at a time. Each alert has its own backoff, so none blocks the rest. */
export class WebhookSender {
  private readonly attempts = new Map<string, Attempts>();
  private readonly wakeup: Wakeup;

  constructor(
    private readonly webhook: Webhook,
    private readonly store: StoreBackend,
    private readonly writer: Writer,
    private readonly context: Context,
    /** In a cluster, one member posts the alerts of all. */
    private readonly membership?: Membership,
  ) {
    this.wakeup = new Wakeup(context.clock);
    membership?.onHeartbeat(() => this.wakeup.notify());
    writer.onCommit(({ hasAlerts }) => {
      if (hasAlerts) this.wakeup.notify();
    });
  }

  /** Runs until shutdown. */
  async run(): Promise<void> {
    const { clock, logger, signal } = this.context;
    const posts = new AbortController();
    let cancelGrace = (): void => undefined;
    signal.addEventListener(
      'abort',
      () => (cancelGrace = clock.after(SHUTDOWN_GRACE_MS, () => posts.abort())),
    );
    while (!signal.aborted) {
      try {
        await this.wakeup.wait(await this.deliverDue(posts.signal), signal);
      } catch (error) {
        if (!signal.aborted) logger.warn({ error: messageOf(error) }, 'cannot read the waiting alerts');
        await sleep(clock, 10 * RETRY.firstMs, signal);
      }
    }
    cancelGrace();
  }

  /** Posts each alert that is due, and gives the time until the next attempt. */
  private async deliverDue(postSignal: AbortSignal): Promise<number> {
    const { clock, signal } = this.context;
    const isSender = (): boolean => this.membership?.holds('alerts') ?? true;
    const ids = isSender() ? await this.store.waitingAlerts(OLDEST_ALERTS) : [];
    let nextAt = clock.now() + RETRY.maxMs;
    for (const id of ids) {
      if (signal.aborted || !isSender()) break;
      if ((this.attempts.get(id)?.dueAt ?? 0) <= clock.now()) await this.deliver(id, postSignal);
      const dueAt = this.attempts.get(id)?.dueAt;
      // If the page was full, a delivery has made room for an alert that was not read yet.
      nextAt = Math.min(nextAt, dueAt ?? (ids.length === OLDEST_ALERTS ? 0 : Infinity));
    }
    return Math.max(0, nextAt - clock.now());
  }

  private async deliver(id: string, signal: AbortSignal): Promise<void> {
    const { clock, logger, metrics } = this.context;
    const { failures = 0, isAccepted = false } = this.attempts.get(id) ?? {};
    const postpone = (accepted: boolean): unknown =>
      this.attempts.set(id, {
        failures: failures + 1,
        dueAt: clock.now() + backoff(failures + 1, RETRY.firstMs, RETRY.maxMs),
        isAccepted: accepted,
      });
    const alert = isAccepted ? undefined : await this.store.alert(id);
    if (alert) {
      const error = await post(this.webhook, alert, { ...this.context, signal });
      metrics.webhookPosts.inc({ outcome: error ? 'failed' : 'delivered' });
      const fields = { id, receiver: this.webhook.url.origin, error };
      if (error) {
        logger[failures === 0 ? 'warn' : 'debug'](fields, 'the webhook did not take an alert; trying on');
        return void postpone(false);
      }
      logger.info(fields, 'posted a new kind of failure');
    }
    // The writer reports its own failures.
    await this.writer.run({ type: 'metadata', deliveredAlerts: [id] }).then(
      () => this.attempts.delete(id),
      () => postpone(true),
    );
  }
}
