import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { refusal } from '../config/support.js';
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
      refusal('FLOW_TX_ERRORS_KEEP_RULES'),
    );
    await expect(configOf('serve', { FLOW_TX_ERRORS_KEEP_RULE: 'a' })).rejects.toThrow(
      refusal('FLOW_TX_ERRORS_KEEP_RULES'),
    );
    await expect(fromFile('keep-rules:')).rejects.toThrow(refusal('keep-rules', '/settings'));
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
    ['serve --live-only on --cross-check 0', { liveOnly: true, crossCheck: false }],
    ['serve --live-only --no-live-only', { liveOnly: false }],
    ['serve --trust-proxy= --rate-limit no', { trustProxy: undefined, rateLimit: undefined }],
    ['search --start-time -24h --q true --all', { startTime: '-24h', q: 'true', all: true }],
    ['search --q help --all', { q: 'help', all: true }],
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
    ['srve', ['srve', 'serve']],
    ['serve --acess-node a:1', ['--acess-node', '--access-node']],
    ['serve --store', ['--store-tx-result-error-messages']],
    ['serve --tx 1', ['serve', '--tx']],
    ['serve extra', ['position 2']],
    ['serve --datadir', ['--datadir', 'DIR']],
    ['serve --no-datadir', ['--datadir', 'DIR']],
    ['serve --keep-rules= --historic', ['--keep-rules', 'FILE']],
    ['serve --keep-rules a --keep-rules b', ['--keep-rules']],
    ['serve --live-only=perhaps', ['--live-only', 'perhaps']],
    ['serve --cross-check=', ['--cross-check']],
    ...['localhost', 'http://a:1', 'a:70000'].map((node) => [
      `serve --access-node ${node}`,
      ['--access-node', 'host:port'],
    ]),
    ['serve --rest-addr :8071', ['--rest-addr', '0.0.0.0']],
    ['serve --execution-nodes en:9000', ['--execution-nodes', 'en:9000']],
    [`serve --execution-nodes ${A}@a:1,${A}@b:1`, ['--execution-nodes', A]],
    [`serve --execution-nodes ${'0'.repeat(64)}@a:1`, ['--execution-nodes']],
    ['serve --start-height 9 --end-height 8', ['--start-height 9', '--end-height 8']],
    ['serve --start-height 1.5', ['--start-height', '1.5']],
    ['serve --live-only --start-height 1', ['--live-only', '--start-height']],
    ['serve --hedge-delay 500', ['--hedge-delay', '"500"']],
    ['serve --execution-client-timeout 0', ['--execution-client-timeout', '1ms', '24h']],
    ['serve --max-in-flight 0', ['--max-in-flight', '1024']],
    ['serve --admin-addr 0.0.0.0:9002', ['--admin-addr', '--admin-token']],
    ['serve --admin-token sécret', ['--admin-token', 'ASCII']],
    ['serve --gateway-rpc-addr 127.0.0.1:1', ['--gateway-rpc-addr', '--access-node']],
    ['serve --gateway-rest-addr 127.0.0.1:1', ['--gateway-rest-addr', '--access-rest-url']],
    ['backfill --start-height 9 --end-height 8', ['--start-height 9', '--end-height 8']],
    ['export --to $HOME/backup', ['--to', '$HOME']],
    ['import --from C:\temp', ['--from', 'backslash']],
    ['status --server ftp://a', ['--server', 'ftp://a']],
    ['status --server http://user:secret@a', ['--server', 'password']],
  ])('refuse %s', async (line, named) => {
    await expect(configOf(line)).rejects.toEqual(refusal(...named));
  });

  it('name the variable that is wrong, and warn of one that is misspelled', async () => {
    await expect(configOf('serve', { FLOW_TX_ERRORS_MAX_IN_FLIGHT: 'many' })).rejects.toThrow(
      refusal('FLOW_TX_ERRORS_MAX_IN_FLIGHT', 'many'),
    );
    const { warnings } = await parseArguments(['serve'], {
      FLOW_TX_ERRORS_DATA_DIR: 'x',
      FLOW_TX_ERRORS_SERVICE_HOST: 'x',
    });
    expect(warnings).toEqual([expect.stringMatching(/FLOW_TX_ERRORS_DATA_DIR.*FLOW_TX_ERRORS_DATADIR/)]);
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
    ['datadri: x', ['datadri', 'datadir']],
    ['end-height: 1\nendHeight: 2', ['end-height']],
    ['end-height: 1\nend-height: 2', ['line 2']],
    ['end-height: [1, 2]', ['end-height']],
    ['end-height: soon', ['end-height', 'soon']],
    ['{"datadir": ', ['line 1']],
    ['- datadir', ['"name: value"']],
    ['['.repeat(100_000), ['line 1', '14']],
    ['- '.repeat(100_000), ['line 1', '14']],
  ])('is refused by name: case %#', async (text, named) => {
    await expect(fromFile(text)).rejects.toEqual(refusal('/settings', ...named));
  });
});
