import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import type { Registry } from 'prom-client';
import { startAdminServer } from '../api/admin/server.js';
import type { Listener } from '../api/listener.js';
import { systemClock, within, type Clock } from '../base/clock.js';
import { invalidArgument, messageOf } from '../base/errors.js';
import { isObject } from '../base/json.js';
import type { Logger } from '../base/logger.js';
import { storeName, type Config, type ServiceConfig } from '../config/options.js';
import { layerFrom, resolveConfig } from '../config/resolve.js';
import type { IndexerLink } from '../read/indexer-link.js';
import type { StoreBackend } from '../store/store.js';
import { analyseBlock, type AnalysedBlock } from './analysed-block.js';
import { identityOf } from './fingerprints.js';
import { adminControls } from './indexer/controls.js';
import { Indexer } from './indexer/indexer.js';
import { indexerSettings, type IndexerSettings } from './indexer/settings.js';
import { listen, type HostRoutes, type Serving } from './listeners.js';
import { serviceMode } from './mode.js';
import { Reader } from './reader/reader.js';
import { Scope, withScope } from './scope.js';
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
  readonly onBlock?: (block: AnalysedBlock) => unknown;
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
  const mode = serviceMode(config);
  const settings = indexerSettings(config, mode);
  const scope = new Scope(hooks);
  const { context } = scope;
  const close = (): Promise<void> => scope.close();
  try {
    const store = await storeFor(settings, context.logger);
    if (store) scope.own(store);
    const indexer = scope.own(new Indexer(settings, store, context));
    const reader = scope.own(new Reader({ config, mode, store, indexer: indexer.link, context }));
    const listeners: Listener[] = [];
    scope.own({ close: () => Promise.all(listeners.map((listener) => listener.close())) });
    if (hooks.onBlock) forwardBlocks(indexer.link, hooks.onBlock, context.logger);

    await reader.start();
    const { connected, running } = await indexer.start();
    await within(systemClock, FIRST_CONTACT_MS, connected);
    await indexer.protectUntilAdmitted();
    const admin = await startAdmin(indexer, reader);
    if (admin) listeners.push(admin);
    const serving = await listen(reader, hooks.routes, listeners);
    indexer.startUpkeep();

    const closed = running
      .then(async () => {
        if (!context.signal.aborted) await once(context.signal, 'abort');
      })
      .finally(close);
    // A host that does not watch `closed` learns of a fatal error from the log, not from a crash.
    closed.catch((error: unknown) =>
      context.logger.error({ error: messageOf(error) }, 'the service has stopped'),
    );
    return { ...serving, adminAddress: admin?.address, closed, close };
  } catch (error) {
    await close();
    throw error;
  }
}

async function storeFor(settings: IndexerSettings, logger: Logger): Promise<StoreBackend | undefined> {
  const { config, mode } = settings;
  if (mode.isReplica) {
    await waitForStore(config, logger);
    return openBackend(config, 'read');
  }
  if (mode.isFrozen) return openBackend(config, 'write');
  if (!mode.indexes) return undefined;
  // A new store is made only after the network has had its chance to refuse the settings.
  if (!(await storeExists(config))) {
    await withScope({}, (scope) => {
      const trial = scope.own(new Indexer(settings, undefined, scope.context));
      return within(systemClock, FIRST_CONTACT_MS, trial.tryToConnect());
    });
  }
  return openBackend(config, 'create');
}

/** A replica may have been started together with the first indexer, which makes the store. */
async function waitForStore(config: Config, logger: Logger): Promise<void> {
  for (let tries = 0; tries < NEW_STORE.tries && !(await storeExists(config)); tries++) {
    if (tries === 0)
      logger.warn({ store: storeName(config) }, 'there is no store yet; waiting for an indexer to make it');
    await delay(NEW_STORE.pauseMs);
  }
}

async function startAdmin(indexer: Indexer, reader: Reader): Promise<Listener | undefined> {
  const { config, context } = indexer.parts;
  if (!config.adminAddr) return undefined;
  const admin = await startAdminServer({
    ...adminControls(indexer, () => reader.indexing.cluster?.failure),
    address: config.adminAddr,
    identity: identityOf(reader.parts),
    token: config.adminToken,
    status: () => reader.status.body('operator'),
    exportSource: reader.exportSource,
    logger: context.logger,
  });
  context.logger.info({ admin: admin.address }, 'taking admin requests');
  return admin;
}

function forwardBlocks(
  indexer: IndexerLink,
  onBlock: (block: AnalysedBlock) => unknown,
  logger: Logger,
): void {
  indexer.subscribe((event) => {
    if (event.type !== 'block') return;
    // The hook gets a copy, so that it cannot alter what a waiting lookup is about to serve.
    Promise.resolve(structuredClone(event.block))
      .then((block) => onBlock(analyseBlock(block)))
      .catch((error: unknown) =>
        logger.error({ height: event.block.height, error: messageOf(error) }, 'onBlock failed'),
      );
  });
}
