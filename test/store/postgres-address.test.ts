import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { parseDatabaseUrl } from '../../src/store/postgres/address.js';

const SECRET = 'hunter2';
const BASE = `postgres://me:${SECRET}@db.invalid/flow`;
const parse = (text) => parseDatabaseUrl(text, '--database-url');
const printed = (value) => inspect(value, { depth: null, showHidden: true });

function outcomeOf(text) {
  try {
    return parse(text);
  } catch (error) {
    return error;
  }
}

describe('a database URL', () => {
  it.each([
    [BASE, 'postgres://me@db.invalid:5432/flow'],
    [` "${BASE}"\n`, 'postgres://me@db.invalid:5432/flow'],
    [`postgresql://me:${SECRET}@db.invalid:6543/flow`, 'postgres://me@db.invalid:6543/flow'],
    [`postgres://me:${SECRET}@[::1]:6543/flow`, 'postgres://me@[::1]:6543/flow'],
    [`${BASE}?schema=test_net&sslmode=require`, 'postgres://me@db.invalid:5432/flow?schema=test_net'],
    [`postgres://db.invalid/flow?user=me&password=${SECRET}`, 'postgres://me@db.invalid:5432/flow'],
    [`postgres://me:${SECRET}@/flow?host=/run/pg`, 'postgres://me@/run/pg:5432/flow'],
  ])('%j is shown as %s, and only the driver gets its password', (text, label) => {
    const address = parse(text);
    expect(address.label).toBe(label);
    expect(address.clientConfigs()[0]).toMatchObject({ user: 'me', password: SECRET, database: 'flow' });
    expect(printed(address) + JSON.stringify(address)).not.toContain(SECRET);
  });

  it('gives the driver the bare host of an IPv6 address', () => {
    expect(parse('postgres://[::1]:6543/flow').clientConfigs()[0]).toMatchObject({ host: '::1', port: 6543 });
  });

  it('has a default schema, and passes an application name on', () => {
    expect(parse(BASE).schema).toBe('flow_tx_errors');
    const named = parse(`${BASE}?schema=_other2&application_name=mine`);
    expect([named.schema, named.clientConfigs()[0].application_name]).toEqual(['_other2', 'mine']);
  });

  it('tries with and without TLS in the order that psql does', () => {
    const tlsOf = (query) =>
      parse(`${BASE}?${query}`)
        .clientConfigs()
        .map(({ ssl }) => ssl);
    const unchecked = { rejectUnauthorized: false };
    expect(tlsOf('')).toEqual([unchecked, false]);
    expect(tlsOf('sslmode=allow')).toEqual([false, unchecked]);
    expect(tlsOf('sslmode=disable')).toEqual([false]);
    expect(tlsOf('sslmode=require')).toEqual([unchecked]);
    expect(tlsOf('sslmode=verify-full')).toEqual([{}]);
    expect(tlsOf('sslmode=verify-full&ssl=true')).toEqual([{}]);
    expect(tlsOf('sslrootcert=system')).toEqual([{}]);
    expect(tlsOf('sslmode=require&host=/run/pg')).toEqual([false]);
  });

  it.each([
    [
      'postgresql://me:p@ep-a-1-pooler.neon.invalid/neondb?sslmode=require&channel_binding=require&options=endpoint%3Dep-a-1&connect_timeout=15',
      { options: 'endpoint=ep-a-1', enableChannelBinding: true, connectionTimeoutMillis: 15_000 },
    ],
    [
      'postgresql://postgres.abc:p@pooler.supabase.invalid:6543/postgres',
      { user: 'postgres.abc', port: 6543 },
    ],
    ['postgres://me:p@a.rds.invalid:5432', { database: 'me' }],
    ['postgres://me:a?b#[c]|<:$*@a.rds.invalid/flow?sslmode=require', { password: 'a?b#[c]|<:$*' }],
    [
      'postgresql://me.abc%7Creplica:p@psdb.invalid:6432/postgres?sslmode=verify-full&sslrootcert=system&sslnegotiation=direct',
      { user: 'me.abc|replica', ssl: {}, sslnegotiation: 'direct' },
    ],
    ['postgres://db.invalid/a%2Fb?password=c+d&keepalives=1', { database: 'a/b', password: 'c+d' }],
  ])('is taken as a hosted database gives it (field case 47): %s', (text, config) => {
    expect(parse(text).clientConfigs()[0]).toMatchObject(config);
  });

  it.each([
    ['', 'must be a URL'],
    [`host=db.invalid password=${SECRET}`, 'must be a URL'],
    [BASE.replace('postgres', 'mysql'), 'must be a URL'],
    [BASE.replace('/flow', ':port/flow'), 'must be a URL'],
    [BASE.replace('/flow', ':65536/flow'), 'must be a URL'],
    [BASE.replace('/flow', ':0/flow'), 'must name a host and a database'],
    [BASE.replace('db.invalid', ''), 'must name a host and a database'],
    [`${BASE}/more`, 'must be a URL'],
    [BASE.replace('db.invalid', 'a.invalid,b.invalid'), 'takes one host'],
    [`${BASE}?${SECRET}=1`, 'has an option that is not known'],
    [BASE.replace('db.invalid', 'a.invalid:1,b.invalid:2'), 'takes one host'],
    [`${BASE}?sslmode=yes`, 'takes as sslmode only'],
    [`${BASE}?channel_binding=required`, 'takes as channel_binding only'],
    [`${BASE}?connect_timeout=5s`, 'takes as connect_timeout'],
    [`${BASE}?sslmode=require&sslrootcert=system`, 'needs sslmode=verify-full'],
    [`${BASE}?sslnegotiation=direct`, 'needs sslmode=require'],
    [`${BASE}?sslmode=verify-ca`, 'needs sslrootcert'],
    [`${BASE}?sslrootcert=/no/such/file`, 'names a file that cannot be read'],
    ...['', 'Upper', '1st', 'pg_x', 'a;b', 'a'.repeat(64)].map((name) => [
      `${BASE}?schema=${name}`,
      'takes as schema',
    ]),
  ])('%j is refused: %s', (text, problem) => {
    const error = outcomeOf(text);
    expect(error).toMatchObject({
      code: 'invalid_argument',
      message: expect.stringContaining(`--database-url ${problem}`),
    });
    expect(printed(error)).not.toContain(SECRET);
  });

  it('takes any password that is escaped, and reads one that is not either rightly or not at all', () => {
    const signs = ['', '@', '/', '#', '?', ':', '%', ' ', ',', '&', '=', '\\', '?host=', '?schema=', 'é'];
    // Digits after the user's colon look like a port.
    for (const start of [SECRET, '4242'])
      for (const first of signs)
        for (const second of signs) {
          const password = `${start}${first}${SECRET}${second}${SECRET}`;
          const urlWith = (written) => `postgres://me:${written}@db.invalid/flow`;
          const meant = { user: 'me', password, host: 'db.invalid', port: 5432, database: 'flow' };
          expect(parse(urlWith(encodeURIComponent(password))).clientConfigs()[0]).toMatchObject(meant);
          const outcome = outcomeOf(urlWith(password));
          expect([password, printed(outcome)]).toEqual([password, expect.not.stringContaining(SECRET)]);
          expect(outcome.clientConfigs?.()[0] ?? outcome).toMatchObject(
            outcome instanceof Error ? { code: 'invalid_argument' } : meant,
          );
        }
  });
});
