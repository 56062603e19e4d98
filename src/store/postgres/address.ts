import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ClientConfig } from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { field } from '../../base/json.js';
import { oneLine } from '../../base/text.js';

export const DEFAULT_CONNECTIONS = 10;
const DEFAULT_SCHEMA = 'flow_tx_errors';
const EXAMPLE = 'postgres://user:password@host:5432/database';
const ESCAPES = 'in a password, write @ / ? # % and a space as %40 %2F %3F %23 %25 and %20';
const ONE_HOST = 'takes one host; give a name that leads to the primary, or to a replica for --role api';

/** Whether each attempt to connect uses TLS, by sslmode. */
const TLS_ATTEMPTS: Record<string, readonly boolean[]> = {
  disable: [false],
  allow: [false, true],
  prefer: [true, false],
  require: [true],
  'verify-ca': [true],
  'verify-full': [true],
};

/** The options of a URL, each with the variable that psql reads in its absence, and the values that it may have. */
const OPTIONS: Record<string, { variable?: string; values?: readonly string[] }> = {
  schema: {},
  host: { variable: 'PGHOST' },
  port: { variable: 'PGPORT' },
  dbname: { variable: 'PGDATABASE' },
  user: { variable: 'PGUSER' },
  password: { variable: 'PGPASSWORD' },
  sslmode: { variable: 'PGSSLMODE', values: Object.keys(TLS_ATTEMPTS) },
  ssl: { values: ['true'] },
  sslrootcert: { variable: 'PGSSLROOTCERT' },
  sslcert: { variable: 'PGSSLCERT' },
  sslkey: { variable: 'PGSSLKEY' },
  sslnegotiation: { variable: 'PGSSLNEGOTIATION', values: ['postgres', 'direct'] },
  channel_binding: { variable: 'PGCHANNELBINDING', values: ['disable', 'prefer', 'require'] },
  connect_timeout: { variable: 'PGCONNECT_TIMEOUT' },
  application_name: { variable: 'PGAPPNAME' },
  options: { variable: 'PGOPTIONS' },
  // These change nothing: there is one host, no Kerberos, and keepalives are always on.
  target_session_attrs: { values: ['any', 'read-write', 'primary'] },
  gssencmode: { values: ['disable', 'prefer'] },
  keepalives: {},
  keepalives_idle: {},
  keepalives_interval: {},
  keepalives_count: {},
};

type Settings = Partial<Record<string, string>>;
type Refusal = (problem: string) => Error;

/** Where a store is in PostgreSQL. The password is in no field, so printing one shows nothing secret. */
export interface DatabaseAddress {
  /** The URL without its password and options. */
  readonly label: string;
  /** The name has only lower-case letters, digits and underscores. */
  readonly schema: string;
  readonly needsChannelBinding: boolean;
  /** Gives one config for each attempt to connect, in order. They differ in whether they use TLS. */
  clientConfigs(): ClientConfig[];
}

/**
 * Reads a URL and the PG variables as psql does. No error repeats any part of the text, because a mistyped URL
 * can have its password anywhere.
 */
export function parseDatabaseUrl(text: string, name: string): DatabaseAddress {
  const refusal: Refusal = (problem) => invalidArgument(`${name} ${problem}`);
  const settings = settingsOf(text.trim().replace(/^(["'])(.*)\1$/s, '$2'), refusal);
  const { schema = DEFAULT_SCHEMA, host, user, password, dbname: database = user, options } = settings;
  const [port, timeout] = [Number(settings.port ?? 5432), Number(settings.connect_timeout ?? 5)];
  if (!/^(?!pg_)[a-z_][a-z\d_]{0,62}$/.test(schema))
    throw refusal('takes as schema up to 63 lower-case letters, digits and underscores');
  if (host?.includes(',')) throw refusal(ONE_HOST);
  if (!host || !database || !(Number.isInteger(port) && port >= 1 && port <= 65_535))
    throw refusal(`must name a host and a database, as in ${EXAMPLE}; ${ESCAPES}`);
  if (!Number.isInteger(timeout) || timeout > 86_400)
    throw refusal('takes as connect_timeout a number of seconds, up to a day');

  const common: ClientConfig = {
    ...{ host, port, database, user, password, options },
    application_name: settings.application_name,
    connectionTimeoutMillis: 1000 * Math.max(0, timeout),
  };
  const attempts = host.startsWith('/') ? [WITHOUT_TLS] : tlsAttemptsOf(settings, refusal);
  const location = `${user ? `${user}@` : ''}${host.includes(':') ? `[${host}]` : host}:${port}/${database}`;
  return {
    label: oneLine(`postgres://${location}${schema === DEFAULT_SCHEMA ? '' : `?schema=${schema}`}`),
    schema,
    needsChannelBinding: settings.channel_binding === 'require',
    clientConfigs: () => attempts.map((attempt) => ({ ...common, ...attempt })),
  };
}

/** The URL's query takes precedence over the rest of the URL, and the URL over the PG variables. */
function settingsOf(url: string, refusal: Refusal): Settings {
  const malformed = refusal(`must be a URL such as ${EXAMPLE}; ${ESCAPES}`);
  // To psql, ? and # do not end a password, and generated passwords often have them.
  const escaped = url.replace(/(?<=^\w+:\/\/[^:/?@]*:)[^/@]*(?=@[^/?@]*\/[^@]*$)/, (password) =>
    password.replace(/[?#]/g, encodeURIComponent),
  );
  const [, authority, path = '', query = ''] =
    /^postgres(?:ql)?:\/\/([^/?#\s]*)(\/[^/?#@\s]*)?(?:\?([^#\s]*))?$/i.exec(escaped) ?? [];
  const isAtMisplaced = query.includes('@') && authority?.includes(':') && !(authority.includes('@') && path);
  if (authority === undefined || isAtMisplaced || /%(?![0-9a-f]{2})/i.test(url)) throw malformed;
  let parts: Partial<Record<string, string | null>>;
  try {
    const { host, port, user, password } = parse(`postgres://${authority}/`);
    parts = { host, port, user, password, dbname: decodeURIComponent(path.slice(1)) };
  } catch {
    throw /,[^@]*$/.test(authority) ? refusal(ONE_HOST) : malformed;
  }
  // As in psql, a plus sign does not stand for a space.
  const given: Settings = Object.fromEntries(new URLSearchParams(query.replaceAll('+', '%2B')));
  if (Object.keys(given).some((key) => !Object.hasOwn(OPTIONS, key)))
    throw refusal(`has an option that is not known; it takes ${Object.keys(OPTIONS).join(', ')}; ${ESCAPES}`);

  const settings: Settings = { schema: given.schema };
  for (const [key, { variable, values }] of Object.entries(OPTIONS)) {
    const value = [given[key], parts[key], variable && process.env[variable]].find(Boolean);
    if (!value) continue;
    if (values && !values.includes(value))
      throw refusal(`takes as ${given[key] ? key : variable} only ${values.join(', ')}`);
    settings[key] = value;
  }
  if (settings.ssl) settings.sslmode = given.sslmode ?? 'require';
  // psql would fall back to no TLS here, but whoever names a certificate authority wants it checked.
  if (given.sslrootcert || settings.sslrootcert === 'system') settings.sslmode ??= 'verify-full';
  return settings;
}

const WITHOUT_TLS: ClientConfig = { ssl: false, sslnegotiation: 'postgres' };

function tlsAttemptsOf(settings: Settings, refusal: Refusal): ClientConfig[] {
  const { sslmode = 'prefer', sslcert = '', sslkey = '', sslrootcert = usualRootFile() } = settings;
  const attempts = TLS_ATTEMPTS[sslmode] ?? [];
  const [isSystem, isDirect] = [sslrootcert === 'system', settings.sslnegotiation === 'direct'];
  if (isSystem && sslmode !== 'verify-full')
    throw refusal('needs sslmode=verify-full with sslrootcert=system');
  if (isDirect && attempts.includes(false))
    throw refusal('needs sslmode=require or a stricter one with sslnegotiation=direct');
  if (sslmode === 'disable') return [WITHOUT_TLS];
  const query = new URLSearchParams({
    sslmode: attempts.includes(false) ? 'require' : sslmode,
    sslrootcert: isSystem ? '' : sslrootcert,
    sslcert,
    sslkey,
  });
  try {
    const withTls: ClientConfig = {
      ssl: toClientConfig(parse(`postgres://host?${query.toString()}`, { useLibpqCompat: true })).ssl,
      sslnegotiation: isDirect ? 'direct' : 'postgres',
      enableChannelBinding: settings.channel_binding !== 'disable',
    };
    return attempts.map((usesTls) => (usesTls ? withTls : WITHOUT_TLS));
  } catch (error) {
    if (field(error, 'syscall')) throw refusal(`names a file that cannot be read (${messageOf(error)})`);
    throw refusal('needs sslrootcert with sslmode=verify-ca');
  }
}

function usualRootFile(): string {
  const file = join(homedir(), '.postgresql', 'root.crt');
  return existsSync(file) ? file : '';
}
