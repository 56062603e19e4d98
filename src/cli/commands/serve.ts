import { collectDefaultMetrics, Registry } from 'prom-client';
import { startService } from '../../app/service.js';
import { untilAborted } from '../../base/abort.js';
import type { Invocation } from '../invocation.js';
import { createLogger } from '../logger.js';
import { stopSignal } from '../signals.js';

export async function run({ config }: Invocation): Promise<number> {
  const signal = stopSignal();
  const logger = await createLogger(config.loglevel);
  const registry = new Registry();
  collectDefaultMetrics({ register: registry });
  // These are gauges named like counters, which Prometheus's own checks refuse.
  for (const kind of ['handles', 'requests', 'resources'])
    registry.removeSingleMetric(`nodejs_active_${kind}_total`);

  const service = await startService(config, { logger, registry });
  if (!config.storeTxResultErrorMessages && !config.historic) {
    logger.warn({}, 'nothing is stored; --store-tx-result-error-messages keeps messages for good');
  }
  await untilAborted(signal, service.closed);
  logger.info({}, 'stopping');
  await service.close();
  return 0;
}
