import { inspect } from 'node:util';
import { expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { readMessagesFile } from '../../src/cli/demo/messages-file.js';
import { readConfigFile } from '../../src/config/file.js';
import { resolveConfig } from '../../src/config/resolve.js';
import { readNodeInfos } from '../../src/nodes/identities.js';
import { saved } from './support.js';

const SECRET = 'Zq7Xw9';

/** With its causes, as a program that uses the library would log it. */
async function refusalOf(read) {
  const error = await Promise.resolve()
    .then(read)
    .catch((thrown) => thrown);
  expect(error).toHaveProperty('code', 'invalid_argument');
  return inspect(error);
}

it.each([
  ...[...'*&!|>@%#"', '"\\u', '!a!', 'a #'].map((mark) => `admin-token: ${mark}${SECRET}`),
  `admin-token:${SECRET}\ndatadir: a`,
  `admin-token=${SECRET}: a`,
  `{webhook-secret: a,${SECRET}}`,
  `max-in-flight: 3\n  admin-token:${SECRET}`,
  `end-height: whsec_${SECRET}`,
  `access-node: https://user:${SECRET}@a:1`,
  `execution-nodes: user:${SECRET}@a:1`,
  `server: http://user:${SECRET}/x@a`,
  `s3-endpoint: user:${SECRET}@a:port`,
  `access-rest-url: node.example:80700/v2/${SECRET}`,
  `access-rest-url: node.example:8070${SECRET}`,
  `access-rest-url: https://node.example/v2/a #${SECRET}`,
  `webhook-url: hooks.example:80700/${SECRET}`,
  `full-history-url: a:80700/?key=${SECRET}`,
  `database-url: a:5432/b?password=${SECRET}`,
  `server: a:80700/?key=${SECRET}`,
  `s3-endpoint: "[::1]:80700?key=${SECRET}"`,
  `access-node: node.example:443/v2/${SECRET}`,
])('a config file with %j is refused, and its secret is not repeated', async (text) => {
  expect(await refusalOf(() => resolveConfig([readConfigFile(saved(text))]))).not.toContain(
    SECRET.slice(0, 4),
  );
});

it.each([SECRET, `{"Role": "access", "NetworkPrivKey": ${SECRET.repeat(9)}}`])(
  'a file with %j, given as nodes or messages, is refused, and its secret is not repeated',
  async (text) => {
    for (const read of [() => readNodeInfos(text, 9000, 'it'), () => readMessagesFile(saved(text))])
      expect(await refusalOf(read)).not.toContain(SECRET.slice(0, 4));
  },
);

it.each([
  `--admin-token two ${SECRET}`,
  `--admin-token:${SECRET}`,
  `—admin-token=${SECRET}`,
  `--admin-token é${SECRET}`,
  `--full-history-url ftp://u:${SECRET}@a`,
  `--access-rest-url http://u:${SECRET}@a`,
  `--admin-token -${SECRET}`,
  ...['access-rest', 'webhook', 'full-history', 'database'].map(
    (name) => `--${name}-url http://h/a ${SECRET}`,
  ),
])('a command line with %j is refused, and its secret is not repeated', async (line) => {
  expect(await refusalOf(() => parseArguments(['serve', ...line.split(' ')], {}))).not.toContain(SECRET);
});

it('warns of a variable whose name runs into its value, and does not repeat the secret', async () => {
  const { warnings } = await parseArguments(['serve'], { [`FLOW_TX_ERRORS_ADMIN_TOKEN: ${SECRET}`]: '=' });

  expect(warnings).toEqual([expect.stringContaining('FLOW_TX_ERRORS_ADMIN_TOKEN')]);
  expect(warnings[0]).not.toContain(SECRET);
});
