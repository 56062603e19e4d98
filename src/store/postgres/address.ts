import type { ClientConfig } from 'pg';
import { parse, toClientConfig } from 'pg-connection-string';
import { invalidArgument, messageOf } from '../../base/errors.js';
import { field } from '../../base/json.js';
import { oneLine } from '../../base/text.js';

const DEFAULT_SCHEMA = 'flow_tx_errors';
const DEFAULT_PORT = 5432;
const EXAMPLE = 'postgres://user:password@host:5432/database';
const ESCAPES = 'in a password, write @ / ? # % and a space as %40 %2F %3F %23 %25 and %20';
const SSL_MODES = ['disable', 'require', 'verify-ca', 'verify-full'];
const PARAMETERS = [
  'schema',
  'host',
  'port',
  'user',
  'password',
  'sslmode',
  'sslrootcert',
  'sslcert',
  'sslkey',
  'application_name',
  'options',
];

/** Where a store is in PostgreSQL. The password is in no field, so printing one shows nothing secret. */
export interface DatabaseAddress {
  /** The URL without its password and options. */
  readonly label: string;
  /** Lower-case letters, digits and underscores. */
  readonly schema: string;
  clientConfig(): ClientConfig;
}

/** No error repeats any part of the text, because a mistyped URL can have its password anywhere. */
export function parseDatabaseUrl(text: string, name: string): DatabaseAddress {
  const refusal = (problem: string): Error => invalidArgument(`${name} ${problem}`);
  const url = text.trim().replace(/^(["'])(.*)\1$/s, '$2');
  const [, authority, path = '', query = ''] =
    /^postgres(?:ql)?:\/\/([^/?#\s]*)(\/[^?#@\s]*)?(?:\?([^#\s]*))?$/i.exec(url) ?? [];
  const parameters = [...new URLSearchParams(query)];
  const isAtMisplaced = query.includes('@') && !authority?.includes('@') && authority?.includes(':');
  if (authority === undefined || isAtMisplaced || /%(?![0-9a-f]{2})/i.test(url))
    throw refusal(`must be a URL such as ${EXAMPLE}; ${ESCAPES}`);
  if (parameters.some(([key]) => !PARAMETERS.includes(key)))
    throw refusal(`has an option that is not known; it takes ${PARAMETERS.join(', ')}; ${ESCAPES}`);
  const { sslmode = 'disable', schema = DEFAULT_SCHEMA } = Object.fromEntries(parameters);
  if (!SSL_MODES.includes(sslmode)) throw refusal(`takes as sslmode only ${SSL_MODES.join(', ')}`);
  if (!/^(?!pg_)[a-z_][a-z\d_]{0,62}$/.test(schema))
    throw refusal('takes as schema up to 63 lower-case letters, digits and underscores');
  if (authority.slice(authority.lastIndexOf('@') + 1).includes(','))
    throw refusal('takes one host; give a name that leads to the primary, or to a replica for --role api');

  const config = clientConfigOf(url, refusal);
  const { user, host, port = DEFAULT_PORT, database } = config;
  if (!host || !database || path.lastIndexOf('/') > 0 || !(port >= 1 && port <= 65_535))
    throw refusal(`must name a host and a database, as in ${EXAMPLE}; ${ESCAPES}`);
  const place = `${user ? `${user}@` : ''}${host.includes(':') ? `[${host}]` : host}:${port}/${database}`;
  return {
    label: oneLine(`postgres://${place}${schema === DEFAULT_SCHEMA ? '' : `?schema=${schema}`}`),
    schema,
    clientConfig: () => ({ application_name: 'flow-tx-errors', ...config, port }),
  };
}

function clientConfigOf(url: string, refusal: (problem: string) => Error): ClientConfig {
  try {
    // The modes then mean what they do to psql.
    return toClientConfig(parse(url, { useLibpqCompat: true }));
  } catch (error) {
    if (field(error, 'syscall')) throw refusal(`names a file that cannot be read (${messageOf(error)})`);
    if (messageOf(error).includes('verify-ca')) throw refusal('needs sslrootcert with sslmode=verify-ca');
    throw refusal(`must be a URL such as ${EXAMPLE}; ${ESCAPES}`);
  }
}
