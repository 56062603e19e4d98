import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { tempFolder } from '../support/cleanup.js';

const [A, B] = ['ab', 'cd'].map((digits) => digits.repeat(32));
const DIGITS = '12'.repeat(32);
const configOf = async (line, env = {}) => (await parseArguments(line.split(' '), env)).invocation.config;

function fromFile(text, line = 'serve', env = {}) {
  const path = join(tempFolder(), 'settings');
  writeFileSync(path, text);
  return configOf(`${line} --config ${path}`, env);
}

describe('settings', () => {
  it('have safe defaults: no store, and loopback only', async () => {
    expect(await configOf('serve')).toMatchObject({
      storeTxResultErrorMessages: false,
      datadir: './flow-tx-errors-data',
      restAddr: { host: '127.0.0.1', port: 8071 },
      rpcAddr: { host: '127.0.0.1', port: 9010 },
      executionClientTimeout: 3000,
      accessClientTimeout: 30_000,
      hedgeDelay: 500,
      executionIngressPort: 9000,
    });
  });

  it('never pass over a rules file that was meant to be named', async () => {
    await expect(configOf('serve', { FLOW_TX_ERRORS_KEEP_RULES: ' ' })).rejects.toThrow(
      /KEEP_RULES is empty/,
    );
    await expect(configOf('serve', { FLOW_TX_ERRORS_KEEP_RULE: 'a' })).rejects.toThrow(
      /did you mean .*KEEP_RULES/,
    );
    await expect(fromFile('keep-rules:')).rejects.toThrow(/keep-rules in .* is empty/);
    expect((await fromFile('keep-rules:', 'status')).keepRules).toBeUndefined();
  });

  it('come from the command line, else the environment, else the file', async () => {
    const env = {
      FLOW_TX_ERRORS_HEDGE_DELAY: '2s',
      FLOW_TX_ERRORS_MAX_IN_FLIGHT: '2',
      FLOW_TX_ERRORS_END_HEIGHT: '',
    };
    expect(
      await fromFile('hedge-delay: 3s\nmax-in-flight: 3\nend-height: 3', 'serve --hedge-delay 1s', env),
    ).toMatchObject({ hedgeDelay: 1000, maxInFlight: 2, endHeight: 3 });
  });

  it.each([
    ['serve --live-only', { liveOnly: true }],
    ['serve --live-only=yes', { liveOnly: true }],
    ['serve --live-only=false', { liveOnly: false }],
    ['serve --no-live-only', { liveOnly: false }],
    ['serve --start-height -100', { startHeight: -100 }],
    ['serve --start-height=0', { startHeight: 0 }],
    [
      `serve --fixed-execution-node-ids ${A},0x${B.toUpperCase()} --fixed-execution-node-ids ${DIGITS}`,
      { fixedExecutionNodeIds: [A, B, DIGITS] },
    ],
    ['serve --access-node grpcs://[::1]:443', { accessNode: { host: '::1', port: 443, tls: true } }],
    [
      `serve --execution-nodes discover,${A}@en:1`,
      { executionNodes: { discover: true, named: [{ id: A, address: { host: 'en', port: 1 } }] } },
    ],
    [`get --block ${DIGITS} --index 0`, { block: DIGITS, index: 0 }],
    ['get --block 1042', { block: 1042 }],
    ['export --to ~/backup', { to: { kind: 'folder', path: join(homedir(), 'backup') } }],
    ['import --from=~', { from: { kind: 'folder', path: homedir() } }],
    ['export --to s3://bucket/~', { to: { kind: 's3', prefix: '~/' } }],
  ])('read %s', async (line, config) => {
    expect(await configOf(line)).toMatchObject(config);
  });

  it.each([
    ['srve', 'did you mean serve?'],
    ['serve --acess-node a:1', 'unknown flag "--acess-node"; did you mean --access-node?'],
    ['serve --store', 'did you mean --store-tx-result-error-messages?'],
    ['serve --tx 1', 'serve does not take --tx'],
    ['serve extra', 'unexpected argument "extra"'],
    ['serve --datadir', '--datadir needs a value'],
    ['serve --live-only=perhaps', '--live-only must be true or false'],
    ['serve --access-node localhost', '--access-node must be host:port'],
    ['serve --access-node http://a:1', '--access-node must be host:port'],
    ['serve --access-node a:70000', '--access-node must be host:port'],
    ['serve --rest-addr :8071', '0.0.0.0:PORT for all interfaces'],
    ['serve --execution-nodes en:9000', 'must be <node id>@host:port'],
    [`serve --execution-nodes ${A}@a:1,${A}@b:1`, 'two addresses'],
    [`serve --execution-nodes ${'0'.repeat(64)}@a:1`, 'all zeros'],
    ['serve --start-height 9 --end-height 8', '--start-height 9 is above --end-height 8'],
    ['serve --start-height 1.5', '--start-height must be a height'],
    ['serve --live-only --start-height 1', 'cannot go with --start-height'],
    ['serve --hedge-delay 500', 'a duration with a unit'],
    ['serve --execution-client-timeout 0', 'must be from 1ms to 24h'],
    ['serve --max-in-flight 0', 'from 1 to 1024'],
    ['serve --admin-addr 0.0.0.0:9002', 'needs --admin-token'],
    [
      'serve --admin-token sécret',
      /^--admin-token must be at most 1024 printable ASCII characters, because it travels in a header$/,
    ],
    ['serve --gateway-rpc-addr 127.0.0.1:1', 'in front of --access-node'],
    ['serve --gateway-rest-addr 127.0.0.1:1', 'in front of --access-rest-url'],
    ['backfill --start-height 9 --end-height 8', '--start-height 9 is above --end-height 8'],
    ['export --to $HOME/backup', 'only a shell would expand'],
    ['import --from C:\temp', 'with a control character'],
    ['status --server ftp://a', 'must be a URL'],
    ['status --server http://user:secret@a', /^--server must not hold a user name or password$/],
  ])('refuse %s', async (line, message) => {
    await expect(configOf(line)).rejects.toThrow(message);
  });

  it('name the variable that is wrong, and warn of one that is misspelled', async () => {
    await expect(configOf('serve', { FLOW_TX_ERRORS_MAX_IN_FLIGHT: 'many' })).rejects.toThrow(
      'FLOW_TX_ERRORS_MAX_IN_FLIGHT must be',
    );
    const { warnings } = await parseArguments(['serve'], {
      FLOW_TX_ERRORS_DATA_DIR: 'x',
      FLOW_TX_ERRORS_SERVICE_HOST: 'x',
    });
    expect(warnings).toEqual([
      'FLOW_TX_ERRORS_DATA_DIR is no setting and is ignored; did you mean FLOW_TX_ERRORS_DATADIR?',
    ]);
  });

  it.each(['', '_DATABASE', '_DATABASE_URL', '_KEEP_RULES', '_EXECUTION_INGRESS'])(
    'field case 48: ignores what Kubernetes and Docker set for a service FLOW_TX_ERRORS%s',
    async (service) => {
      const set = {
        SERVICE_HOST: '10.0.0.1',
        SERVICE_PORT: '5432',
        SERVICE_PORT_TCP_POSTGRESQL: '5432',
        PORT: 'tcp://10.0.0.1:5432',
        PORT_5432_TCP: 'tcp://10.0.0.1:5432',
        PORT_5432_TCP_ADDR: '10.0.0.1',
        PORT_5432_TCP_PORT: '5432',
        PORT_53_UDP_PROTO: 'udp',
        NAME: '/web/flow-tx-errors',
        ENV_PGDATA: '/data',
      };
      const variables = Object.entries(set).map(([end, value]) => [`FLOW_TX_ERRORS${service}_${end}`, value]);
      const { warnings, invocation } = await parseArguments(['serve'], Object.fromEntries(variables));
      expect([warnings, invocation.config.executionIngressPort]).toEqual([[], 9000]);
    },
  );

  it('field case 48: still takes a real port, and catches a misspelt setting', async () => {
    const parse = (name, value) => parseArguments(['serve'], { [`FLOW_TX_ERRORS_${name}`]: value });
    expect((await parse('EXECUTION_INGRESS_PORT', '7')).invocation.config.executionIngressPort).toBe(7);
    expect((await parse('METRIC_PORT', '7')).warnings).toHaveLength(1);
    await expect(parse('DATABASE_URI', 'postgres://db')).rejects.toThrow('FLOW_TX_ERRORS_DATABASE_URL');
  });
});

describe('a config file', () => {
  it.each([
    [
      'YAML',
      `live-only: true\nend-height: 7\nfixed-execution-node-ids:\n  - ${DIGITS}\n  - 0x${A}\nmetricport:\n`,
    ],
    [
      'YAML from Windows',
      `\ufeff# settings\r\nLive_Only: Yes\r\n\r\nEND-HEIGHT: " 7 "\r\nfixed-execution-node-ids: ${DIGITS}, ${A}\r\n`,
    ],
    [
      'JSON',
      JSON.stringify(
        { liveOnly: true, endHeight: 7, fixedExecutionNodeIds: [DIGITS, A], metricport: null },
        null,
        '\t',
      ),
    ],
  ])('is read as %s', async (_name, text) => {
    expect(await fromFile(text)).toMatchObject({
      liveOnly: true,
      endHeight: 7,
      fixedExecutionNodeIds: [DIGITS, A],
      metricport: undefined,
    });
  });

  it('may be empty, or hold settings of other commands', async () => {
    expect((await fromFile('# nothing yet\n')).liveOnly).toBe(false);
    expect(await fromFile('access-node: a:1\ndatadir: here', 'status')).toMatchObject({
      datadir: 'here',
      accessNode: undefined,
    });
  });

  it.each([
    ['datadri: x', /unknown setting "datadri"; did you mean datadir\?/],
    ['end-height: 1\nendHeight: 2', /sets end-height twice/],
    ['end-height: 1\nend-height: 2', /line 2, column 1, a name is repeated/],
    ['end-height: [1, 2]', /end-height in .* must be a single value/],
    ['end-height: soon', /end-height in .*settings must be a whole number/],
    ['{"datadir": ', /not valid YAML or JSON/],
    ['- datadir', /must hold "name: value" pairs/],
    ['['.repeat(100_000), /nested more than 14 deep/],
    ['- '.repeat(100_000), /nested more than 14 deep/],
  ])('is refused: case %#', async (text, message) => {
    await expect(fromFile(text)).rejects.toThrow(message);
  });
});
