import { describe, expect, it } from '@jest/globals';
import { readKeepRules } from '../../src/app/retention.js';
import { readTextFile } from '../../src/base/files.js';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { readConfigFile } from '../../src/config/file.js';
import { resolveConfig } from '../../src/config/resolve.js';
import { readNodeInfos } from '../../src/nodes/identities.js';
import { tempFolder } from '../support/cleanup.js';
import { saved, WAYS_TO_SAVE } from './support.js';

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
    ['a folder', () => tempFolder(), 'it is a folder'],
    ['Latin-1', () => saved(Buffer.from('"é"', 'latin1')), 'save it as UTF-8'],
    ['UTF-32', () => saved(Buffer.from('fffe00007b0000007d000000', 'hex')), 'save it as UTF-8'],
    ['a text that ends in zeros', () => saved('datadir: a\0\0\0\0'), 'save it as UTF-8'],
  ])('%s is refused', (_, make, message) => {
    expect(() => read(make())).toThrow(message);
  });
});

const filter = (value) => `rules:\n- name: a\n  filters:\n  - field: summary\n    value: ${value}\n`;
const node = (more) => ({ Role: 'execution', NodeID: IDS[0], Address: 'a:1', ...more });
const bomb = [...'abcdefghij']
  .map((name, at, names) => `${name}: &${name} [${Array(9).fill(at ? `*${names[at - 1]}` : 'x')}]`)
  .join('\n');
const aliasChain = Array.from({ length: 20 }, (_, at) => `- &a${at} [${at ? `*a${at - 1}` : ''}]`).join('\n');

it.each([
  ['config', 'retain-duration: 6M', 'M could be months or minutes'],
  ['config', 'retain-duration: 0', 'would remove every block'],
  ['config', 'retain-duration: 1m15d', 'm could be months or minutes'],
  ['config', 'retain-duration: 1.000d', 'thousands or a fraction'],
  ['config', 'max-db-size: 1.500MB', 'thousands or a fraction'],
  ['config', 'datadir: /data ; the store', 'line 1, column 16, ";"'],
  ['config', 'datadir: /data; the store', 'seems to end in a separator or a comment'],
  ['config', 'datadir: /data,', 'seems to end in a separator or a comment'],
  ['rules', filter('sold out ; for support'), 'line 5, column 21, ";"'],
  ['config', 'end-height: 0x10', 'must be a whole number'],
  ['config', 'max-db-size: 1,5GB', 'must be a size'],
  ['config', `max-db-size: ${'9'.repeat(400)}`, 'must be a size'],
  ['config', 'max-requests-per-second: 1e999', 'must be a number'],
  ['config', 'webhook-secret: whsec_AAAAA', 'must be base64'],
  ['config', 'datadir: “/data”', 'line 1, column 10, a text is in curly quotes'],
  ['config', 'datadir: "C:\\temp"', 'write each backslash twice'],
  ['config', 'datadir: ${HOME}/data', 'only a shell would expand'],
  ['config', 'datadir: /data\n  live-only:true', 'runs on into a line that looks like a setting'],
  ['config', 'datadir: /data\n  rate-limit = 5', 'line 2, column 3, this line would join the value above'],
  ...['datadir', 'to', 'keep-rules', 'admin-token', 'webhook-url', 'server', 'q'].map((key) => [
    'config',
    `${key}: a\n\n  --historic`,
    'line 3, column 3, this line would join the value above',
  ]),
  ['config', 'filter:\n- summary eq a\n  --json', 'would join the value above'],
  ['config', 'webhook-filter: q=a\n  --historic', 'would join the value above'],
  ['rules', filter('sold out\n      ignore case'), 'would join the value above'],
  ['rules', 'rules:\n- name: a\n    retain 90d', 'would join the value above'],
  ['config', 'filter:\n\t- index eq 1', 'line 2, column 1, a tab indents a line'],
  ['config', 'datadir: a\n---\ndatadir: b', 'line 3, column 1, a second document begins'],
  ['config', '// exported\n{"datadir": "a"}', 'a comment must begin with "# "'],
  ['config', 'datadir: /data // the store', 'line 1, column 16, ";", "//" or "/*" would become part'],
  ['config', 'datadir: /data\n  // the store', 'line 2, column 3, ";", "//" or "/*" would become part'],
  ['config', 'admin-token: abc\t/* rotated */', 'begin a comment with "# ", or put the value in quotes'],
  ['config', 'webhook-url: http://a/hook\u00a0//chat', 'would become part of the value'],
  ['config', '{"datadir": "/data", "q": 12 /* ours */}', 'would become part of the value'],
  ['rules', filter('sold out // for support'), 'line 5, column 21, ";", "//" or "/*" would become part'],
  ['config', '```yaml\ndatadir: a\n```', 'a Markdown fence'],
  ['config', 'filter: &a [*a]', 'no alias of an earlier one'],
  ['config', bomb, 'its aliases make it larger than 1 MiB'],
  ['config', aliasChain, 'nested more than 14 deep'],
  ['config', 'webhook-filter: q=item #5', '"#" may be part of the value'],
  ['rules', filter('item #5 is gone'), 'line 5, column 16, "#" may be part of the value'],
  ['rules', filter('&Vault is missing'), 'a value begins with "&"'],
  ['rules', filter('!isOpen is false'), 'a value begins with "!"'],
  ['rules', filter('"sold\u00a0out"'), 'a no-break space'],
  [
    'rules',
    'rules: [{name: a, filters: [{value: sold, or gone}]}]',
    'put a value that holds a comma in quotes',
  ],
  ['rules', 'rules: [{name: a, retain: 6M}]', 'M could be months or minutes'],
  ['rules', 'rules: [{name: a, expires: 01/02/2027}]', 'as 2027-01-31T12:00:00Z or 2027-01-31'],
  ['nodes', ' \n', '--node-infos is empty'],
  ['nodes', [node(), node({ Role: 'exeuction' })], 'node 2: Role must be one of'],
  ['nodes', [node(), { Role: 'execution', NodeID: IDS[1], Adress: 'b:1' }], 'node 2: it has no Address'],
  [
    'nodes',
    `[\r\n${JSON.stringify(node())},\r\n]\r\n`,
    'at line 3, a value is missing, or a comma is too many',
  ],
  ['nodes', `[\n// ours\n${JSON.stringify(node())}]`, 'at line 2, there is a comment'],
  ['nodes', `[\n${JSON.stringify(node())}\n{}]`, "at line 3, expected ',' or ']'"],
  ['nodes', `[\n${JSON.stringify(node())},\n`, 'at line 2, it ends too early'],
  ['nodes', '```json\n[]\n```', 'at line 1, a Markdown fence'],
  ['messages', '{"message": “a”}', 'line 1, is not JSON (a value is not in straight double quotes)'],
  ['nodes', [node({ role: 'access' })], 'has Role in two spellings'],
  ['nodes', [node({ NodeID: Number(IDS[0]) })], 'NodeID is a number'],
  ['nodes', [node({ NodeID: '0'.repeat(64) })], 'all zeros'],
  ['nodes', [node({ Ejected: 1 })], 'Ejected must be true or false'],
  ['nodes', [node(), node({ Address: 'b:1' })], 'two addresses'],
  ['messages', '{"message": "a", "Message": "b"}', 'line 1, has message in two spellings'],
  [
    'nodes',
    JSON.stringify([node(), node({ NodeID: IDS[1] })]).replace('},{', ',\r\n'),
    'at line 2, the name "Role" is repeated',
  ],
  [
    'nodes',
    '{"Identities": [{"a": "}\\\\"}],\n\n"Identities"\n: []}',
    'at line 3, the name "Identities" is repeated',
  ],
  [
    'messages',
    '{"message": "a"}\n{"message": "b", "m\\u0065ssage": "c"}',
    'line 2, is not JSON (the name "message" is repeated',
  ],
  ['config', `filter: '{"field": "index", "value": 1, "value": 2}'`, 'the name "value" is repeated'],
  ['config', `webhook-filter: '{"field": "index", "value": 1, "value": 2}'`, 'the name "value" is repeated'],
  ['messages', '[\n{"message": "a"}]', 'is a JSON list'],
])('names the cause where it cannot know what is meant: %s, case %#', (kind, content, message) => {
  const path = saved(typeof content === 'string' ? content : JSON.stringify(content));

  expect(() => READERS[kind](path)).toThrow(message);
});

it('takes aliases, explicit types, comments and lists that run over several lines', () => {
  const text =
    'rest-addr: &here 127.0.0.1:0 #any port\nrpc-addr: *here\nadmin-token: !!str null # rotated\n' +
    'datadir: //host/share\nfull-history-url: http://a:1,\n  http://b:1\n';
  const aliases = Array.from({ length: 200 }, (_, at) => `- {name: r${at}, filters: *f}\n`).join('');

  expect(config(saved(text))).toMatchObject({
    rpcAddr: { host: '127.0.0.1', port: 0 },
    adminToken: 'null',
    datadir: '//host/share',
    fullHistoryUrl: { length: 2 },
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
