import { mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';
import { refusal } from './support.js';

const withPrefix = (variables) =>
  Object.fromEntries(Object.entries(variables).map(([name, value]) => [`FLOW_TX_ERRORS_${name}`, value]));
const configOf = async (variables) =>
  (await parseArguments(['serve'], withPrefix(variables))).invocation.config;

describe('variables from an environment file', () => {
  it('lose the spaces, quotes and CR around them', async () => {
    const variables = {
      DATADIR: '"/my data # 2"\r',
      ADMIN_TOKEN: " 'to\"k#en' \r",
      LIVE_ONLY: 'True\r',
      MAX_IN_FLIGHT: '" 8 "',
      END_HEIGHT: '""\r',
    };

    expect(await configOf(variables)).toMatchObject({
      datadir: '/my data # 2',
      adminToken: 'to"k#en',
      liveOnly: true,
      maxInFlight: 8,
      endHeight: undefined,
    });
  });

  it.each([
    ...[
      '/data # the store',
      '/data #store',
      '"/data" #store',
      "'/data'#store",
      '#store',
      '/data ; the store',
      '/data ;store',
      '/data // the store',
      '/data /* ours */',
      '“/data”',
      '"/data',
      '“/data"',
      '$STATE_DIRECTORY/store',
    ].map((value) => ['DATADIR', value]),
    ['WEBHOOK_URL', 'http://a/hook #chat'],
    ['DATABASE_URL', 'postgres://a/b # ours'],
    ['ADMIN_TOKEN', '"abc" #rotated'],
    ['ADMIN_TOKEN', 'abc ; rotated'],
    ['WEBHOOK_SECRET', '‘abc’'],
    ['KEEP_RULES', '""'],
    ['KEEP_RULES ', 'rules.yaml'],
  ])('are refused: %j as %j', async (name, value) => {
    await expect(configOf({ [name]: value })).rejects.toEqual(refusal(`FLOW_TX_ERRORS_${name}`));
  });

  it.each([
    ['serve', 'DATADIR', 'datadir', '//host/o’brien/c#'],
    ...['#abc', 'a #b', '"a"#b', "'abc", 'a //b'].map((token) => [
      'serve',
      'ADMIN_TOKEN',
      'adminToken',
      token,
    ]),
    ...['item #5', '"a" is not "b"', '‘a’ is not ‘b’'].map((text) => ['search', 'Q', 'q', text]),
  ])('keep marks that belong to the value: %s, %s as %s, %j', async (command, variable, name, value) => {
    const { invocation } = await parseArguments([command], withPrefix({ [variable]: value }));

    expect(invocation.config[name]).toBe(value);
  });

  it('are not passed over in silence for their letter case', async () => {
    const { warnings } = await parseArguments(['serve'], { flow_tx_errors_datadir: '/data' });

    expect(warnings).toEqual([expect.stringMatching(/flow_tx_errors_datadir.*FLOW_TX_ERRORS_DATADIR/)]);
  });
});

it('takes ~ for the home folder, unless the path also lies in a folder of that name', async () => {
  expect((await configOf({ DATADIR: '~/store' })).datadir).toBe(join(homedir(), 'store'));

  const before = process.cwd();
  process.chdir(tempFolder());
  onCleanup(() => process.chdir(before));
  mkdirSync('./~/store', { recursive: true });

  await expect(configOf({ DATADIR: '~/store' })).rejects.toEqual(
    refusal('FLOW_TX_ERRORS_DATADIR', '~/store'),
  );
  expect((await configOf({ DATADIR: './~/store' })).datadir).toBe('./~/store');
});
