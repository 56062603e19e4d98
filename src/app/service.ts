import { setTimeout as delay } from 'node:timers/promises';
import { Registry } from 'prom-client';
import { startAdminServer } from '../api/admin/server.js';
import type { Listener } from '../api/listener.js';
import { systemClock, within, type Clock } from '../base/clock.js';
import { invalidArgument, messageOf } from '../base/errors.js';
import { isObject } from '../base/json.js';
import type { Logger } from '../base/logger.js';
import { storeName, type Config, type ServiceConfig } from '../config/options.js';
import { layerFrom, resolveConfig } from '../config/resolve.js';
import type { BlockRecord } from '../model/records.js';
import type { RetentionControls } from '../model/schema/retention.js';
import { keepSearchIndexWhole } from '../read/search/rebuild.js';
import type { StoreBackend } from '../store/store.js';
import { recheckWrites } from '../store/writer/recheck.js';
import { startAlerts } from './indexer/alerts.js';
import type { Purpose } from './indexer/chain-session.js';
import { joinCluster } from './cluster.js';
import { controlsOf } from './indexer/controls.js';
import { Engine, withEngine, type EngineOptions } from './engine.js';
import { addGauges } from './reader/gauges.js';
import { listen, type HostRoutes, type Serving } from './listeners.js';
import { prepareRetention, readKeepRules, runRetention } from './indexer/retention.js';
import { exportSourceOf, importTargetOf } from './served-archive.js';
import { sourcesSettings } from './sources-settings.js';
import { statusOf } from './reader/status.js';
import { openBackend, storeExists } from './stores.js';

/** Settings that do not fit the network are refused before listening, if the Access node answers within this. */
const FIRST_CONTACT_MS = 2000;
const NEW_STORE = { tries: 40, pauseMs: 250 };

export interface ServiceHooks {
  /** Silent unless given. */
  readonly logger?: Logger;
  /** Where the metrics go. Unless given, a registry of the service's own. */
  readonly registry?: Registry;
  /** Called after each commit of this process that adds or changes a block. Indexing does not wait for it; its errors are logged. */
  readonly onBlock?: (block: BlockRecord) => unknown;
  /** Adds the host's own routes to the REST server, before it listens. */
  readonly routes?: HostRoutes;
  /** For tests that need time to pass faster. */
  readonly clock?: Clock;
}

export interface Service extends Serving {
  readonly adminAddress: string | undefined;
  /** Resolves after `close`. Rejects, with everything closed, if the service cannot go on. */
  readonly closed: Promise<void>;
  /** Stops indexing, finishes writes, and frees the ports and the store. Closing twice is harmless. */
  close(): Promise<void>;
}

/** `serve` inside a host's own process. Resolves once it listens; reads no variables of its own and handles no signal. */
export async function createService({
  config,
  ...hooks
}: ServiceHooks & { readonly config: ServiceConfig }): Promise<Service> {
  if (!isObject(config))
    throw invalidArgument("createService needs a config, such as { accessNode: 'host:port' }");
  return startService(resolveConfig([layerFrom(Object.entries(config), 'config')]), hooks);
}

export async function startService(config: Config, hooks: ServiceHooks): Promise<Service> {
  const isApi = config.role === 'api';
  const nodes = (config.historic || isApi) && !config.accessNode ? undefined : sourcesSettings(config);
  const purpose = nodes ? purposeWithNodes(config) : 'inspect';
  const keepRules = isApi ? undefined : readKeepRules(config);
  const store = await (isApi ? storeToRead(config, hooks.logger) : storeFor({ config, purpose, nodes }));
  const registry = hooks.registry ?? new Registry();
  const listeners: Listener[] = [];
  let engine: Engine | undefined;

  let closing: Promise<void> | undefined;
  let markClosed = (): void => undefined;
  const close = (): Promise<void> =>
    (closing ??= (async () => {
      engine?.stop();
      await Promise.all(listeners.map((listener) => listener.close()));
      await (engine ?? store)?.close();
    })().finally(markClosed));

  try {
    engine = new Engine({ ...hooks, config, purpose, store, nodes, registry });
    addGauges(engine);
    if (hooks.onBlock) forwardBlocks(engine, hooks.onBlock);
    await joinCluster(engine);
    startAlerts(engine);
    const retentionControls = await prepareRetention(engine, keepRules);

    const { connected, running } = engine.start();
    const failure = running.then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    await within(systemClock, FIRST_CONTACT_MS, connected);
    const admin = await startAdmin(engine, retentionControls);
    if (admin) listeners.push(admin);
    const serving = await listen(engine, config, hooks.routes, listeners);
    // Only now, so that a start that fails has removed nothing.
    engine.track(runRetention(engine));
    if (engine.retryingStore && engine.writer) {
      engine.track(keepSearchIndexWhole(engine.retryingStore, engine.context));
      engine.track(recheckWrites(engine.writer, engine.context));
    }

    const closedOnRequest = new Promise<void>((resolve) => (markClosed = resolve));
    const closed = failure.then(async (fatal) => {
      if (!fatal) return closedOnRequest;
      await close();
      throw fatal.error;
    });
    // A host that does not watch `closed` learns of it from the log, not from a crash.
    closed.catch((error: unknown) =>
      hooks.logger?.error({ error: messageOf(error) }, 'the service has stopped'),
    );
    return { ...serving, adminAddress: admin?.address, closed, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function purposeWithNodes({ historic, role, storeTxResultErrorMessages: isStoring }: Config): Purpose {
  if (historic) return 'inspect';
  return isStoring && role !== 'api' ? 'index' : 'answer';
}

/** A new store is made only after the network has had its chance to refuse the settings. */
async function storeFor(options: EngineOptions): Promise<StoreBackend | undefined> {
  const { purpose, config } = options;
  if (purpose === 'answer') return undefined;
  if (purpose === 'index' && !(await storeExists(config))) {
    await withEngine(options, (trial) => within(systemClock, FIRST_CONTACT_MS, trial.tryToConnect()));
  }
  return openBackend(config, purpose === 'index' ? 'create' : 'write');
}

/** It may have been started together with the first indexer, which makes the store. */
async function storeToRead(config: Config, logger: Logger | undefined): Promise<StoreBackend> {
  for (let tries = 0; tries < NEW_STORE.tries && !(await storeExists(config)); tries++) {
    if (tries === 0)
      logger?.warn({ store: storeName(config) }, 'there is no store yet; waiting for an indexer to make it');
    await delay(NEW_STORE.pauseMs);
  }
  return openBackend(config, 'read');
}

async function startAdmin(engine: Engine, retention: () => RetentionControls): Promise<Listener | undefined> {
  const { adminAddr: address, adminToken: token } = engine.config;
  if (!address) return undefined;
  const { logger } = engine.context;
  const admin = await startAdminServer({
    address,
    token,
    status: () => statusOf(engine, 'operator'),
    controls: controlsOf(engine),
    exportSource: exportSourceOf(engine),
    importTarget: importTargetOf(engine),
    retention,
    logger,
  });
  logger.info({ admin: admin.address }, 'taking admin requests');
  return admin;
}

function forwardBlocks({ writer, context }: Engine, onBlock: (block: BlockRecord) => unknown): void {
  writer?.onChange((block) => {
    // A copy, so that a hook cannot alter what a waiting lookup is about to serve.
    Promise.resolve(structuredClone(block))
      .then(onBlock)
      .catch((error: unknown) =>
        context.logger.error({ height: block.height, error: messageOf(error) }, 'onBlock failed'),
      );
  });
}
