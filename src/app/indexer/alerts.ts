import type { LiveHeights } from '../../alerts/live-heights.js';
import { newGroupAlert } from '../../alerts/new-groups.js';
import { WebhookSender } from '../../alerts/webhook-sender.js';
import type { Config } from '../../config/options.js';
import { matcherOf } from '../../model/query/matcher.js';
import type { WritingParts } from './retention.js';

/** With a webhook, makes each commit raise alerts for new groups, and gives the sender that posts them. */
export function createAlerts(
  config: Config,
  { retryingStore: store, writer, context, membership }: WritingParts,
  { isLive }: LiveHeights,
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
  const rule = { ...(config.webhookFilter ?? matcherOf([])), isLive };
  writer.watch = {
    watchedContract: rule.criteria.contract,
    onNewGroup(failures) {
      const alert = newGroupAlert(rule, failures);
      if (alert) sender.expectAlert();
      return alert;
    },
  };
  return sender;
}
