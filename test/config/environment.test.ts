import { mkdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { onCleanup, tempFolder } from '../support/cleanup.js';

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
    [{ DATADIR: '/data # the store' }, 'FLOW_TX_ERRORS_DATADIR seems to end in a comment'],
    ...[
      '/data #store',
      '"/data" #store',
      "'/data'#store",
      '#store',
      '/data ; the store',
      '/data ;store',
      '/data // the store',
      '/data /* ours */',
    ].map((DATADIR) => [{ DATADIR }, 'FLOW_TX_ERRORS_DATADIR seems to end in a comment; move that']),
    [{ WEBHOOK_URL: 'http://a/hook #chat' }, 'seems to end in a comment'],
    [{ ADMIN_TOKEN: '"abc" #rotated' }, 'seems to end in a comment'],
    [{ ADMIN_TOKEN: 'abc ; rotated' }, 'seems to end in a comment'],
    [{ DATADIR: '“/data”' }, 'FLOW_TX_ERRORS_DATADIR is in curly quotes; use straight ones'],
    [{ WEBHOOK_SECRET: '‘abc’' }, 'is in curly quotes'],
    [{ DATADIR: '"/data' }, 'begins with a quote that does not enclose it'],
    [{ DATADIR: '“/data"' }, 'begins with a quote that does not enclose it'],
    [{ DATADIR: '$STATE_DIRECTORY/store' }, 'only a shell would expand'],
    [{ KEEP_RULES: '""' }, 'FLOW_TX_ERRORS_KEEP_RULES is empty'],
    [
      { 'KEEP_RULES ': 'rules.yaml' },
      'with its blanks, is no setting; did you mean FLOW_TX_ERRORS_KEEP_RULES?',
    ],
  ])('are refused: %j', async (variables, message) => {
    await expect(configOf(variables)).rejects.toThrow(message);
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

    expect(warnings).toEqual([
      'flow_tx_errors_datadir is no setting and is ignored; did you mean FLOW_TX_ERRORS_DATADIR?',
    ]);
  });
});

it('takes ~ for the home folder, unless the path also lies in a folder of that name', async () => {
  expect((await configOf({ DATADIR: '~/store' })).datadir).toBe(join(homedir(), 'store'));

  const before = process.cwd();
  process.chdir(tempFolder());
  onCleanup(() => process.chdir(before));
  mkdirSync('./~/store', { recursive: true });

  await expect(configOf({ DATADIR: '~/store' })).rejects.toThrow('also lies in a folder named ~');
  expect((await configOf({ DATADIR: './~/store' })).datadir).toBe('./~/store');
});
