import type { LiveHeights } from '../../alerts/live-heights.js';
import { WebhookSender } from '../../alerts/webhook-sender.js';
import type { Config } from '../../config/options.js';
import type { WritingParts } from './retention.js';

/** With a webhook, makes each commit raise alerts for new groups, and gives the sender that posts them. */
export function createAlerts(
  config: Config,
  { retryingStore: store, writer, context, membership }: WritingParts,
  liveHeights: LiveHeights,
): WebhookSender | undefined {
  if (!config.webhookUrl) return undefined;
  if (!config.webhookSecret) context.logger.warn({}, 'alerts are not signed; set --webhook-secret');
  const sender = new WebhookSender(
    { url: config.webhookUrl, key: config.webhookSecret, useProxy: config.useProxy },
    store,
    writer,
    context,
    membership,
  );
  const filter =
    config.webhookFilter?.clauses.map((clause) => clause.map(({ field: _, ...rest }) => rest)) ?? [];
  writer.alertRules = () => [{ idPrefix: 'msg', filter, liveAfter: liveHeights.liveAfter }];
  return sender;
}
