import { ANY_SERVER, fileMark, fingerprintOf, storeMark, type Mark } from '../app/fingerprints.js';
import { invalidArgument, type Audience } from '../base/errors.js';
import { flagOf, optionsIn, type Config, type OptionName } from '../config/options.js';
import { settingOf, type Layer } from '../config/resolve.js';
import type { Command, ServerUse } from './commands.js';
import type { Invocation } from './invocation.js';
import { probe, type FoundListener, type Probed } from './probe.js';
import { complain } from './terminal.js';

/** Any of these shows that the file or the environment holds the settings of a service. */
const SERVICE_SIGNS: readonly OptionName[] = [
  'config',
  'restAddr',
  'adminAddr',
  'datadir',
  'storeTxResultErrorMessages',
  'historic',
];

const NODE_OPTIONS = optionsIn(['nodes', 'pacing']).map(([name]) => name);

type Ask = (name: 'restAddr' | 'adminAddr', audience: Audience) => Promise<Probed>;

export interface Route {
  readonly invocation: Invocation;
  /** Why no server is used, where one might have been. */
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
  if (!use || config.server || !(config.config || SERVICE_SIGNS.some(isSaved))) return { invocation };
  const typed = (['datadir', 'databaseUrl', ...NODE_OPTIONS] as const).find(
    (name) => isTyped(name) && !passedOn.includes(name),
  );
  if (typed) return { invocation, whyNoServer: `with --${flagOf(typed)}, no server is looked for` };

  const mark = markOf(config, isSaved);
  if (!mark) return { invocation };
  const fingerprint = fingerprintOf(mark, config);
  const ask: Ask = async (name, audience) => {
    // Nothing would tell a stranger at the default address from the server that is meant.
    const address = mark === ANY_SERVER && !isSaved(name) ? undefined : settingOf(name, saved);
    return address?.port
      ? probe(address, audience, fingerprint)
      : { whyNot: `${flagOf(name)} names no port` };
  };
  const { listener, whyNot } = await chooseListener(config, use, ask);
  if (!listener) return { invocation, whyNoServer: whyNot };
  complain(`using the server at ${listener.url.host}`);
  const adminToken = listener.audience === 'operator' ? config.adminToken : undefined;
  return {
    invocation: { ...invocation, config: { ...config, server: listener.url, adminToken, fingerprint } },
  };
}

/** The store says best which server is meant. It may be out of sight, as a relative path is from another folder. */
function markOf(config: Config, isSaved: (name: OptionName) => boolean): Mark | undefined {
  const namesMore =
    config.storeTxResultErrorMessages || config.historic || isSaved('datadir') || NODE_OPTIONS.some(isSaved);
  // Variables do not count here, because an image sets an address for every container.
  const namesOnlyAddresses = config.config && !namesMore && (isSaved('restAddr') || isSaved('adminAddr'));
  return (
    storeMark(config) ??
    (namesOnlyAddresses ? ANY_SERVER : fileMark(config, isSaved('datadir') ? config.datadir : undefined))
  );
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
  if (use !== 'writing job' || listener.audience === 'operator') return { listener };
  const remedy = admin?.listener ? 'give its --admin-token' : 'set admin-addr in its settings and restart it';
  throw invalidArgument(
    `the server at ${listener.url.host} has the store open, and takes this job only on an admin listener; ${remedy}, or stop it first`,
  );
}
