import { readFileSync, writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { openStore } from '../../src/index.js';
import { databaseUrlFor } from '../../test/support/backends.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { queryAt } from '../../test/support/postgres-server.js';
import { waitFor } from '../../test/support/wait.js';
import { lastingPort } from '../support/ports.js';
import { ANY_PORTS, nodeFlags } from '../support/process.js';
import { warmCli } from '../support/warm-cli.js';
import { newUser, schemaOf, urlWith } from './scene.js';

const SECRET = 'hunter2';
const API = ['serve', '--role', 'api', ...ANY_PORTS];

async function expectRefusal(args, code, pattern, options = undefined) {
  const result = await warmCli(args, options);
  expect({ args, ...result }).toMatchObject({ args, code, stderr: expect.stringMatching(pattern) });
  expect(result.stdout + result.stderr).not.toContain(SECRET);
}

/** The shared server trusts everybody else. */
async function demandPassword(url, user) {
  const [{ hba_file: file }] = await queryAt(url, 'show hba_file');
  const line = `host all ${user.name} 127.0.0.1/32 scram-sha-256\n`;
  writeFileSync(file, line + readFileSync(file, 'utf8'));
  onCleanup(() => writeFileSync(file, readFileSync(file, 'utf8').replace(line, '')));
  await queryAt(url, 'select pg_reload_conf()');
  const isRefused = ({ code }) => code === '28P01';
  await waitFor(
    () => queryAt(urlWith(user.url, { password: 'wrong' }), 'select').then(() => false, isRefused),
    'the reload',
  );
}

export function describeStartUp(scene) {
  describe('at the start', () => {
    const indexer = () => ['serve', '--role', 'indexer', ...ANY_PORTS, ...nodeFlags(scene.net)];
    const secretUrl = (parts) => urlWith(scene.url, { password: SECRET, ...parts });

    async function expectAllRefuse(url, code, pattern) {
      for (const command of [indexer(), API, ['status', '--json']])
        await expectRefusal([...command, '--database-url', url], code, pattern);
      const error = await openStore({ databaseUrl: url }).catch((thrown) => thrown);
      expect(error.code).toBe(code === 2 ? 'invalid_argument' : 'unavailable');
      expect(inspect(error, { depth: null })).not.toContain(SECRET);
    }

    it('names a malformed URL, and repeats none of it', async () => {
      const { host } = new URL(scene.url);
      for (const url of [
        ...['/', '@#', '@?', '@/', '%'].map(
          (sign) => `postgres://user:${SECRET}${sign}${SECRET}@${host}/postgres`,
        ),
        `mysql://user:${SECRET}@${host}/postgres`,
      ])
        await expectRefusal([...API, '--database-url', url], 2, /--database-url .*postgres:.*%40/s);
      const env = { FLOW_TX_ERRORS_DATABASE_URL: `user:${SECRET}@${host}` };
      await expectRefusal(['status'], 2, /FLOW_TX_ERRORS_DATABASE_URL .*postgres:.*%40/s, { env });
    });

    it('repeats no password of a URL that was given in the wrong place', async () => {
      await expectRefusal(['status', '--datadir', secretUrl()], 2, /--datadir .*--database-url/);
      await expectRefusal(['status', '--database-uri', secretUrl()], 2, /database-uri/);
      await expectRefusal(['status', secretUrl()], 2, /argument/);
      await expectRefusal(['status', '--server', secretUrl()], 2, /--server/);
    });

    it('names a wrong or missing password, and takes the right one with a bare @', async () => {
      const user = await newUser(scene.url, `${SECRET}@home`);
      await queryAt(scene.url, `grant pg_read_all_data to ${user.name}`);
      await demandPassword(scene.url, user);
      const asPostgresSays = /password authentication failed.*--database-url/;
      await expectAllRefuse(secretUrl({ username: user.name }), 2, asPostgresSays);
      const without = urlWith(user.url, { password: '' });
      await expectRefusal(['status', '--database-url', without], 2, /password.*--database-url/);
      for (const url of [user.url, user.url.replace('%40', '@')]) {
        const result = await warmCli(['status', '--database-url', url]);
        expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(String(scene.head)) });
        expect(result.stdout + result.stderr).not.toContain(SECRET);
      }
    });

    it('names an unknown database or user, and a closed port', async () => {
      await expectAllRefuse(secretUrl({ pathname: '/absent' }), 2, /database \\?"absent\\?" does not exist/);
      await expectAllRefuse(secretUrl({ username: 'absent' }), 2, /role \\?"absent\\?" does not exist/);
      const port = await lastingPort();
      await expectAllRefuse(
        secretUrl({ port }),
        1,
        new RegExp(`:${port}/postgres.*ECONNREFUSED.*--database-url`),
      );
    });

    it('names the rights that a user lacks to read, to write and to create', async () => {
      const [user, schema] = [await newUser(scene.url, SECRET), schemaOf(scene.url)];
      const place = ['--database-url', user.url];
      await expectAllRefuse(user.url, 2, new RegExp(`GRANT USAGE ON SCHEMA \\W*${schema}`));
      await queryAt(scene.url, `grant usage on schema ${schema} to ${user.name}`);
      await expectRefusal([...API, ...place], 2, /table \\?"\w+.*GRANT SELECT/);
      await queryAt(scene.url, `grant select on all tables in schema ${schema} to ${user.name}`);
      await expectRefusal([...indexer(), ...place], 2, /table \\?"\w+.*--role api/);
      const elsewhere = urlWith(user.url, { search: new URL(databaseUrlFor()).search });
      await expectRefusal([...indexer(), '--database-url', elsewhere], 2, /permission denied.*\bCREATE\b/);
    });

    it('names a schema without a store, and a role without a database', async () => {
      const empty = urlWith(databaseUrlFor(), { password: SECRET });
      for (const command of ['status', 'search', 'tail', 'verify'])
        await expectRefusal([command, '--database-url', empty], 2, /\bno store\b.*postgres:/);
      await expectRefusal(API, 2, /--role api .*--database-url/);
      const env = { FLOW_TX_ERRORS_DATABASE_URL: secretUrl() };
      await expectRefusal([...indexer(), '--datadir', 'data'], 2, /--role indexer .*--datadir/, { env });
    });
  });
}
