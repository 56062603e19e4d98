import { WebhookSender } from '../../alerts/webhook-sender.js';

import { newGroupAlert } from '../../alerts/new-groups.js';
import { matcherOf } from '../../model/query/matcher.js';
import type { Engine } from '../engine.js';

/** Starts posting new kinds of failure, if a webhook is set. Call it before the engine starts. */
export function startAlerts(engine: Engine): void {
  const { config, retryingStore: store, writer, context, membership } = engine;
  if (!config.webhookUrl || config.historic || !store || !writer) return;
  if (!config.webhookSecret) context.logger.warn({}, 'alerts are not signed; set --webhook-secret');
  const courier = new WebhookSender(
    { url: config.webhookUrl, key: config.webhookSecret, useProxy: config.useProxy },
    store,
    writer,
    context,
    membership,
  );
  const rule = { ...(config.webhookFilter ?? matcherOf([])), isLive: engine.liveness.isLive };
  writer.watch = {
    watchedContract: rule.criteria.contract,
    onNewGroup(failures) {
      const alert = newGroupAlert(rule, failures);
      if (alert) courier.expectAlert();
      return alert;
    },
  };
  engine.track(courier.run());
}
