import { invalidArgument } from '../base/errors.js';
import { silentLogger } from '../base/logger.js';
import { storeName } from '../config/options.js';
import type { Queries } from '../model/schema/queries.js';
import type { Invocation } from './invocation.js';
import { remoteQueries } from './remote.js';
import { complain, jsonErrorBody, printJson } from './terminal.js';

/** Runs `use` against the server, store or nodes that the flags name. With `--json`, an error prints its body too. */
export async function withQueries(
  invocation: Invocation,
  use: (queries: Queries) => Promise<number>,
): Promise<number> {
  const { server, json } = invocation.config;
  try {
    return await (server ? use(remoteQueries(server, invocation.config)) : useLocally(invocation, use));
  } catch (error) {
    const body = json && jsonErrorBody(error);
    if (body) printJson(body);
    throw error;
  }
}

async function useLocally(
  { config, isGiven }: Invocation,
  use: (queries: Queries) => Promise<number>,
): Promise<number> {
  const { withLocalQueries } = await import('../app/local/queries.js');
  const { storeExists } = await import('../app/stores.js');
  const nodeOptions = [
    'network',
    'accessNode',
    'historicalAccessAddr',
    'executionNodes',
    'nodeInfos',
    'fixedExecutionNodeIds',
    'preferredExecutionNodeIds',
  ] as const;
  const withNodes = nodeOptions.some(isGiven);
  const wantsStore =
    !withNodes ||
    isGiven('datadir') ||
    isGiven('databaseUrl') ||
    config.storeTxResultErrorMessages ||
    config.historic;
  const withStore = wantsStore && (await storeExists(config));
  if (wantsStore && !withStore) {
    const absence = `there is no store in ${storeName(config)}`;
    if (!withNodes || config.historic)
      throw invalidArgument(
        `${absence}; name one with --datadir or --database-url, or a running server with --server URL`,
      );
    complain(`note: ${absence}, so only the nodes are asked`);
  }
  const note = (_fields: object, message: string): void => complain(`note: ${message}`);
  return withLocalQueries(
    config,
    { withStore, withNodes, logger: { ...silentLogger, info: note, error: note } },
    use,
  );
}
