import { describe, expect, it } from '@jest/globals';
import { readKeepRules } from '../../src/app/indexer/settings.js';
import { readTextFile } from '../../src/base/files.js';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { readConfigFile } from '../../src/config/file.js';
import { resolveConfig } from '../../src/config/resolve.js';
import { readNodeInfos } from '../../src/nodes/identities.js';
import { tempFolder } from '../support/cleanup.js';
import { refusal, saved, WAYS_TO_SAVE } from './support.js';

// YAML's usual schema reads these as a decimal, a float, an octal and a hex number.
const IDS = ['12'.repeat(32), `1e${'1'.repeat(62)}`, `00${'17'.repeat(31)}`, '34'.repeat(32)];

const config = (path) => resolveConfig([readConfigFile(path)]);
const rules = (path) => readKeepRules({ keepRules: path, indexAccounts: true });
const nodes = (path) => readNodeInfos(readTextFile(path, '--node-infos', 1), 9000, '--node-infos');
const READERS = { config, rules, nodes, messages: readMessagesFile };

describe.each(WAYS_TO_SAVE)('a file that is saved %s', (_, save) => {
  it.each([
    [
      'YAML',
      `---\nLive_Only:\tYes\nCROSS-CHECK: off\nendHeight: " 0700 "\nmax requests per second: 2.5E+00\n` +
        `datadir: /données # the store\nadmin-token: '#007'\n` +
        `fixed-execution-node-ids:\n  - ${IDS[0]}\n\u00a0\u00a0- ${IDS[1]}\n  - ${IDS[2]}\n  - 0x${IDS[3]}\n---\n`,
    ],
    [
      'JSON',
      `{\n\t"liveOnly": true, "cross_check": "FALSE", "end-height": "700", "MaxRequestsPerSecond": 2.5,\n` +
        `\t"datadir": "/données", "adminToken": "#007",\n` +
        `\t"fixedExecutionNodeIds": [${IDS[0]}, ${IDS[1]}, "${IDS[2]}", "0x${IDS[3]}"],\n}\n`,
    ],
  ])('gives its settings from %s', (_, text) => {
    expect(config(saved(save(text)))).toMatchObject({
      liveOnly: true,
      crossCheck: false,
      endHeight: 700,
      maxRequestsPerSecond: 2.5,
      datadir: '/données',
      adminToken: '#007',
      fixedExecutionNodeIds: IDS,
    });
  });

  it.each([
    [
      'YAML',
      'Rules:\n- Name: 👩\u200d🔧 café\n  Retain: 90 D\n  filters:\n  - {field: payer, value: 0000000000000012}\n' +
        '  - {field: proposer, value: 1e10000000000012}\n  - {field: placeholder, value: No}\n' +
        '  - {field: error_code, value: "1101"}\n  - {field: summary, value: on, ignoreCase: yes}\n',
    ],
    [
      'JSON',
      '{"rules": [{"name": "👩\u200d🔧 café", "retain": "90d", "filters": [\n' +
        '{"field": "payer", "value": "0x12"}, {"field": "proposer", "value": 1e10000000000012},\n' +
        '{"field": "placeholder", "value": false}, {"FIELD": "Error_Code", "value": 1101},\n' +
        '{"field": "summary", "value": "on", "ignore-case": true}]}]}\n',
    ],
  ])('gives its rules from %s', (_, text) => {
    const [{ body, retainMs, selection }] = rules(saved(save(text)));
    const entry = {
      payer: '0000000000000012',
      proposer: '1e10000000000012',
      placeholder: false,
      error_code: 1101,
      summary: 'ON',
    };
    const others = [{ payer: '000000000000000c' }, { placeholder: true }, { summary: 'true' }];

    expect([body.name, retainMs]).toEqual(['👩\u200d🔧 café', 90 * 86_400_000]);
    expect(selection.matches(entry)).toBe(true);
    expect(others.filter((change) => selection.matches({ ...entry, ...change }))).toEqual([]);
  });

  it('gives its Execution nodes', () => {
    const list = [
      { role: ' Execution ', node_id: IDS[0], ADDRESS: ' EN1.example.org:3569 ', Weight: '100' },
      { Role: 'execution', NodeID: IDS[1], Address: 'en2:3569', Ejected: 'True' },
      { Role: 'ACCESS', NodeID: IDS[2], Address: 'an:3569' },
    ];

    expect(nodes(saved(save(JSON.stringify(list, null, '\t'))))).toEqual([
      { id: IDS[0], address: { host: 'en1.example.org', port: 9000, tls: false } },
    ]);
  });

  it('gives its messages exactly', () => {
    const text = '{"Message": " café\\r\\n\u00a0"}\n  {"code": 1, "MESSAGE": "007"}\n';

    expect(readMessagesFile(saved(save(text)))).toEqual([' café\r\n\u00a0', '007']);
  });
});

describe.each(Object.entries(READERS))('in place of the %s', (_, read) => {
  it.each([
    ['a folder', () => tempFolder(), 'EISDIR'],
    ['Latin-1', () => saved(Buffer.from('"é"', 'latin1')), 'UTF-8'],
    ['UTF-32', () => saved(Buffer.from('fffe00007b0000007d000000', 'hex')), 'UTF-8'],
    ['a text that ends in zeros', () => saved('datadir: a\0\0\0\0'), 'UTF-8'],
  ])('%s is refused', (_, make, named) => {
    expect(() => read(make())).toThrow(refusal(named));
  });
});

const filter = (value) => `rules:\n- name: a\n  filters:\n  - field: summary\n    value: ${value}\n`;
const node = (more) => ({ Role: 'execution', NodeID: IDS[0], Address: 'a:1', ...more });
const bomb = [...'abcdefghij']
  .map((name, at, names) => `${name}: &${name} [${Array(9).fill(at ? `*${names[at - 1]}` : 'x')}]`)
  .join('\n');

// Each case lists what the error must name: the line, the setting, the value or the mark that is at fault.
it.each(
  [
    ...['6M', '0', '1m15d', '1.000d'].map((age) => [
      'config',
      `retain-duration: ${age}`,
      'retain-duration',
      age,
    ]),
    ...['1.500MB', '1,5GB', '9'.repeat(400)].map((size) => ['config', `max-db-size: ${size}`, 'max-db-size']),
    ['config', 'datadir: /data ; the store', 'line 1', '";"'],
    ['config', 'datadir: /data; the store', 'datadir', '"/data; the store"'],
    ['config', 'datadir: /data,', 'datadir', '"/data,"'],
    ['rules', filter('sold out ; for support'), 'line 5', '";"'],
    ['config', 'end-height: 0x10', 'end-height', '0x10'],
    ['config', 'max-requests-per-second: 1e999', 'max-requests-per-second', '1e999'],
    ['config', 'webhook-secret: whsec_AAAAA', 'webhook-secret', 'base64'],
    ['config', 'datadir: “/data”', 'line 1', 'curly'],
    ['config', 'database-url: “postgres://a/b”', 'line 1', 'curly'],
    ['config', 'database-url: postgres://a/b // ours', 'line 1', '"//"'],
    ['config', 'database-url: postgres://u:p #1@a/b', 'line 1', '"#"'],
    ['config', 'datadir: "C:\\temp"', 'datadir', 'backslash'],
    ['config', 'datadir: ${HOME}/data', 'datadir', '${HOME}'],
    ['config', 'datadir: /data\n  live-only:true', 'line 1', 'next line'],
    ['config', 'datadir: /data\n  rate-limit = 5', 'line 1', 'next line'],
    ...['datadir', 'to', 'keep-rules', 'admin-token', 'webhook-url', 'server', 'q'].map((key) => [
      'config',
      `${key}: a\n\n  --historic`,
      'line 1',
      'next line',
    ]),
    ['config', 'datadir: /data,\n  live-only:true', 'line 1', 'next line'],
    ['rules', filter('sold out,\n      ignore case'), 'line 5', 'next line'],
    ['config', 'datadir: "C:\\Programs"', 'datadir', 'backslash'],
    ['config', 'access-header:\n  x-key: a #1', 'line 2', '"#"'],
    ['config', `access-header: '{"x-key": "a", "x-key": "b"}'`, 'access-header', 'repeated'],
    ['config', 'filter:\n- summary eq a\n  --json', 'line 2', 'next line'],
    ['config', 'webhook-filter: q=a\n  --historic', 'line 1', 'next line'],
    ['rules', filter('sold out\n      ignore case'), 'line 5', 'next line'],
    ['rules', 'rules:\n- name: a\n    retain 90d', 'line 2', 'next line'],
    ['rules', filter(''), 'filters[0].value', 'missing'],
    ['rules', 'rules:\n- name: a\n  filters:\n  -\n', 'filters[0]'],
    ['rules', `${filter('a')}    value: b`, 'line 6', 'repeated'],
    ['config', 'filter:\n\t- index eq 1', 'line 2', 'tab'],
    ['config', 'datadir: a\n---\ndatadir: b', 'line 2', '"---"'],
    ['config', '// exported\n{"datadir": "a"}', 'line 1'],
    ['config', 'datadir: // the store', 'line 1', '"//"'],
    ['config', 'datadir: /data // the store', 'line 1', '"//"'],
    ['config', 'datadir: /data\n  // the store', 'line 1', '"//"'],
    ['config', 'admin-token: abc\t/* rotated */', 'line 1', '"/*"'],
    ['config', 'webhook-url: http://a/hook\u00a0//chat', 'line 1', 'no-break'],
    ['config', '{"datadir": "/data", "q": 12 /* ours */}', 'line 1', '"/*"'],
    ['rules', filter('sold out // for support'), 'line 5', '"//"'],
    ['config', '```yaml\ndatadir: a\n```', 'line 1'],
    ['config', 'filter: &a [*a]', 'line 1', 'alias'],
    ['config', 'q: &a b\nadmin-token: x*a', 'line 1', '"&"'],
    ['config', 'q: *a', '"*"'],
    ['config', bomb, 'aliases'],
    ['config', 'webhook-filter: q=item #5', 'line 1', '"#"'],
    ['rules', filter('“sold out"'), 'line 5', 'curly'],
    ['rules', filter('item #5 is gone'), 'line 5', '"#"'],
    ['rules', filter('&Vault is missing'), 'line 5', '"&"'],
    ['rules', filter('!isOpen is false'), 'line 5', '"!"'],
    ['rules', filter('"sold\u00a0out"'), 'line 5', 'no-break'],
    ['rules', 'rules: [{name: a, filters: [{value: sold, or gone}]}]', 'line 1', 'comma'],
    ['rules', 'rules: [{name: a, retain: 6M}]', 'retain', '6M'],
    ['rules', 'rules: [{name: a, expires: 01/02/2027}]', 'expires', '01/02/2027'],
    ['nodes', ' \n', '--node-infos', 'empty'],
    ['nodes', [node(), node({ Role: 'exeuction' })], 'node 2', 'exeuction'],
    ['nodes', [node(), { Role: 'execution', NodeID: IDS[1], Adress: 'b:1' }], 'node 2', 'Address'],
    ['nodes', `[\r\n${JSON.stringify(node())},\r\n]\r\n`, '--node-infos', "']'"],
    ['nodes', `[\n// ours\n${JSON.stringify(node())}]`, '--node-infos', "'/'"],
    ['nodes', `[\n${JSON.stringify(node())}\n{}]`, '--node-infos', 'line 3'],
    ['nodes', `[\n${JSON.stringify(node())},\n`, '--node-infos', 'end'],
    ['nodes', '```json\n[]\n```', '--node-infos', "'`'"],
    ['messages', '{"message": “a”}', 'line 1', "'“'"],
    ['nodes', [node({ role: 'access' })], 'node 1', 'Role'],
    ['nodes', [node({ NodeID: Number(IDS[0]) })], 'node 1', 'NodeID'],
    ['nodes', [node({ NodeID: '0'.repeat(64) })], '--node-infos', 'zeros'],
    ['nodes', [node({ Ejected: 1 })], 'node 1', 'Ejected'],
    ['nodes', [node(), node({ Address: 'b:1' })], IDS[0]],
    ['messages', '{"message": "a", "Message": "b"}', 'line 1', 'spellings'],
    ['nodes', JSON.stringify([node(), node({ NodeID: IDS[1] })]).replace('},{', ',\r\n'), 'line 2', '"Role"'],
    ['nodes', '{"Identities": [{"a": "}\\\\"}],\n\n"Identities"\n: []}', 'line 3', '"Identities"'],
    ['messages', '{"message": "a"}\n{"message": "b", "m\\u0065ssage": "c"}', 'line 2', '"message"'],
    ['config', `filter: '{"field": "index", "value": 1, "value": 2}'`, 'filter', '"value"'],
    ['config', `webhook-filter: '{"field": "index", "value": 1, "value": 2}'`, 'webhook-filter', '"value"'],
    ['messages', '[\n{"message": "a"}]', '--messages', 'list'],
  ].map(([reader, content, ...named]) => [reader, named, content]),
)('refuses a %s file whose meaning is in doubt, and names %j (case %#)', (reader, named, content) => {
  const path = saved(typeof content === 'string' ? content : JSON.stringify(content));

  expect(() => READERS[reader](path)).toThrow(refusal(...named));
});

it('takes aliases, explicit types, comments and lists that run over several lines', () => {
  const text =
    'rest-addr: &here 127.0.0.1:0 #any port\nrpc-addr: *here\nadmin-token: !!str null # rotated\n' +
    'datadir: //host/share\nfull-history-url: http://a:1,\n  http://b:1\n  http://c:1\n';
  const aliases = Array.from({ length: 200 }, (_, at) => `- {name: r${at}, filters: *f}\n`).join('');

  expect(config(saved(text))).toMatchObject({
    rpcAddr: { host: '127.0.0.1', port: 0 },
    adminToken: 'null',
    datadir: '//host/share',
    fullHistoryUrl: { length: 3 },
  });
  expect(
    rules(saved(`rules:\n- {name: a, filters: &f [{field: index, value: 1}]}\n${aliases}`)),
  ).toHaveLength(201);
});

it.each([
  ['"a // b"', 'a // b'],
  ["'a /* b */'", 'a /* b */'],
  ['|\n  a // b\n  /* c', 'a // b\n/* c'],
  ['>\n  a\n  // b', 'a // b'],
  ['"a\n  b"', 'a b'],
  ['\n  a b\n', 'a b'],
  ['see http://a//b/* # or // this', 'see http://a//b/*'],
])('takes %j as the text that it looks like', (written, q) => {
  expect(config(saved(`q: ${written}\n`)).q).toBe(q);
});
