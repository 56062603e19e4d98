import { collectDefaultMetrics, Registry } from 'prom-client';
import { startService } from '../../app/service.js';
import type { Invocation } from '../invocation.js';
import { createLogger } from '../logger.js';
import { stopRequest } from '../signals.js';

export async function run({ config }: Invocation): Promise<number> {
  const { requested } = stopRequest();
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
  await Promise.race([requested, service.closed]);
  logger.info({}, 'stopping');
  await service.close();
  return 0;
}
