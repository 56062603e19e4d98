import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { launch } from './support/process.js';

/** tsc fails on a line that is marked as an error but compiles, as it does on any other error. */
const CONSUMER = `
  import { createService, type ServiceConfig } from 'flow-tx-errors';
  import { createClient, hasItsBlock, type EntryBody } from 'flow-tx-errors/client';

  await createService({
    config: { accessNode: '127.0.0.1:9000', storeTxResultErrorMessages: true, restAddr: '127.0.0.1:0' },
    onBlock: ({ errors }) => errors.map((entry) => [entry.errorMessage, entry.groupId] satisfies (string | null)[]),
    routes: (app, queries) => app.get('/failures', async () => (await queries.status()).failures),
  });
  [
    { executionNodes: 'discover', fullHistoryUrl: 'http://a,http://b', accessHeader: 'x-key: 1' },
    { executionNodes: ['discover'], fullHistoryUrl: ['http://a'], accessHeader: ['x-key: 1'] },
    { stallTimeout: '30s', hedgeDelay: 250, retainDuration: '30d', maxDbSize: '10GiB' },
    { startHeight: -100, endHeight: '2000', network: 'testnet', role: 'api', trustProxy: true },
    { webhookFilter: { field: 'error_code', value: 1101 }, databaseUrl: undefined },
  ] satisfies ServiceConfig[];

  const client = createClient('http://127.0.0.1:8071');
  (await client.entry(1042, 3)) satisfies EntryBody;
  (await client.transaction('')).errors.filter(hasItsBlock) satisfies EntryBody[];
  // @ts-expect-error: by id, an entry may lack its block
  (await client.entry(1042, '')) satisfies EntryBody;

  // @ts-expect-error: an address is a string
  await createService({ config: { accessNode: 42 } });
  // @ts-expect-error: an unknown setting
  await createService({ config: { accessNode: 'host:9000', acessNodeKey: '' } });
  // @ts-expect-error: a setting of another command
  await createService({ config: { dryRun: true } });
  // @ts-expect-error: not one of the choices
  await createService({ config: { network: 'mainet' } });
  // @ts-expect-error: an age needs its unit
  await createService({ config: { retainDuration: 30 } });
  // @ts-expect-error: a switch is not a number
  await createService({ config: { historic: 1 } });
`;

it('the public types take the documented settings and uses, and no others', async () => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(resolve('.'), join(cwd, 'node_modules/flow-tx-errors'));
  writeFileSync(join(cwd, 'consumer.mts'), CONSUMER);
  const flags = '--noEmit --strict --module nodenext --target es2023 --skipLibCheck consumer.mts';
  const tsc = [resolve('node_modules/typescript/bin/tsc'), ...flags.split(' ')];
  expect(await launch(process.execPath, tsc, { cwd }).exited).toMatchObject({ code: 0, stdout: '' });
});
