import { ANY_SERVER, fingerprintFor } from '../app/fingerprints.js';
import { invalidArgument, type Audience } from '../base/errors.js';
import { flagOf, optionsIn, variableOf, type Config, type OptionName } from '../config/options.js';
import { settingOf, type Layer } from '../config/resolve.js';
import type { Command, ServerUse } from './commands.js';
import type { Invocation } from './invocation.js';
import { probe, type FoundListener, type Probed } from './probe.js';
import { complain } from './terminal.js';

const ADDRESS_OPTIONS = ['restAddr', 'adminAddr'] as const;
const STORE_OPTIONS = ['datadir', 'storeTxResultErrorMessages', 'historic'] as const;
const NODE_OPTIONS = optionsIn(['nodes', 'pacing']).map(([name]) => name);

type Ask = (name: (typeof ADDRESS_OPTIONS)[number], audience: Audience) => Promise<Probed>;

export interface Route {
  readonly invocation: Invocation;
  /** Why no server is used, to be said if the store cannot be opened either. */
  readonly whyNoServer?: string;
}

/**
 * Points a command at the running server of its settings, as if `--server` were given. `saved` holds what the
 * environment and the config file say, also of options that the command does not take.
 */
export async function findServer(
  { serverUse: use, passedOn = [] }: Command,
  invocation: Invocation,
  saved: readonly Layer[],
): Promise<Route> {
  const { config, isTyped } = invocation;
  const isSaved = (name: OptionName): boolean => saved.some((layer) => layer.has(name));
  const isOfService = config.config || [...ADDRESS_OPTIONS, ...STORE_OPTIONS].some(isSaved);
  if (!use || config.server || !isOfService) return { invocation };
  const typed = (['datadir', 'databaseUrl', ...NODE_OPTIONS] as const).find(
    (name) => isTyped(name) && !passedOn.includes(name),
  );
  if (typed) return { invocation, whyNoServer: `with --${flagOf(typed)}, no server is looked for` };

  // Variables alone do not count here, because an image sets an address for every container.
  const namesOnlyAddresses =
    config.config &&
    ADDRESS_OPTIONS.some(isSaved) &&
    !(['databaseUrl', ...STORE_OPTIONS, ...NODE_OPTIONS] as const).some(isSaved);
  const fingerprint = namesOnlyAddresses ? ANY_SERVER : fingerprintFor(config, isSaved('datadir'));
  if (!fingerprint) return { invocation };
  const ask: Ask = async (name, audience) => {
    // Nothing would tell a stranger at the default address from the server that is meant.
    const address = namesOnlyAddresses && !isSaved(name) ? undefined : settingOf(name, saved);
    return address?.port
      ? probe(address, audience, fingerprint)
      : { whyNot: `${flagOf(name)} names no port` };
  };
  const { listener, whyNot, isAnother } = await chooseListener(config, use, ask);
  // The user may well mean that server, and would take an answer from elsewhere for its answer.
  if (isAnother) complain(`note: ${whyNot}`);
  if (!listener) return { invocation, whyNoServer: isAnother ? undefined : whyNot };
  complain(`using the server at ${listener.url.host}`);
  const adminToken = listener.audience === 'operator' ? config.adminToken : undefined;
  return {
    invocation: { ...invocation, config: { ...config, server: listener.url, adminToken, fingerprint } },
  };
}

async function chooseListener(config: Config, use: ServerUse, ask: Ask): Promise<Probed> {
  const isJob = use === 'reading job' || use === 'writing job';
  const lacksToken = ({ needsToken }: FoundListener): boolean =>
    needsToken && config.adminToken === undefined;
  if (isJob && config.databaseUrl) {
    // A database can be shared, so the job runs on it directly unless a server can do all of it.
    const { listener } = await ask('adminAddr', 'operator');
    return listener?.access === 'write' && !lacksToken(listener) ? { listener } : {};
  }
  const [rest, admin] = await Promise.all([
    ask('restAddr', 'public'),
    use === 'queries' ? undefined : ask('adminAddr', 'operator'),
  ]);
  const listener = admin?.listener && !lacksToken(admin.listener) ? admin.listener : rest.listener;
  if (!listener) return rest;
  if (isJob && listener.access === 'none') return {};
  const writes = use === 'writing job' || config.record;
  if (writes && listener.access === 'read')
    throw invalidArgument(
      `the server at ${listener.url.host} only reads its store, as it runs with --historic or --role api; stop it first`,
    );
  if (!writes || listener.audience === 'operator') return { listener };
  const remedy = admin?.listener
    ? `give its --admin-token or ${variableOf('adminToken')}`
    : 'set admin-addr in its settings and restart it';
  throw invalidArgument(
    `the server at ${listener.url.host} takes this job only on an admin listener; ${remedy}, or stop it first`,
  );
}
