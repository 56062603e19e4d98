// Every secret holds one word, and nothing that the product shows may hold it.
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { createService } from '../src/index.js';
import { databaseUrlFor, describeWithPostgres } from '../test/support/backends.js';
import { listenLocally } from '../test/support/listen.js';
import { queryAt } from '../test/support/postgres-server.js';
import { waitFor } from '../test/support/wait.js';
import { adminClient } from './support/admin.js';
import { faultyLine } from './support/faulty-line.js';
import { executionClient } from './support/grpc.js';
import { sealFailing, startNetwork } from './support/network.js';
import { lastingPort } from './support/ports.js';
import { nodeFlags, outputOf, startServer } from './support/process.js';
import { shop } from './support/receiver.js';
import { openSocket } from './support/sockets.js';
import { warmCli } from './support/warm-cli.js';

const CANARY = 'c4naryc4nary';
/** As it is, in base64 at each alignment, and as the bytes of a buffer in JSON or in a crash report. */
const DISGUISES = [
  CANARY,
  ...[0, 1, 2].map((skipped) => Buffer.from(CANARY.slice(skipped, skipped + 9)).toString('base64')),
  Buffer.from(CANARY).join(),
  Buffer.from(CANARY).toString('hex').match(/../g).join(' '),
];

function expectNoSecret(shown) {
  const lines = shown.flatMap((text) => text.split('\n'));
  expect(lines.filter((line) => DISGUISES.some((disguise) => line.includes(disguise)))).toEqual([]);
}

const variables = (settings) =>
  Object.fromEntries(Object.entries(settings).map(([name, value]) => [`FLOW_TX_ERRORS_${name}`, value]));

/** Fails each request: by hanging up, or with a page that repeats it, as error pages do. */
async function startFailingPeer() {
  const peer = { repeats: false, heard: [] };
  const server = createServer((request, response) => {
    const heard = JSON.stringify([request.url, request.headers]);
    peer.heard.push(heard);
    if (!peer.repeats) return request.socket.destroy();
    response.writeHead(403, { 'served-by': `http://user:${CANARY}@127.0.0.1:1` });
    response.end(`<Error><Code>AccessDenied</Code><Message>No</Message><Request>${heard}</Request></Error>`);
  });
  return Object.assign(peer, { address: `127.0.0.1:${(await listenLocally(server)).port}` });
}

/** Tunnels to these addresses, and refuses the login for any other. */
async function startProxy(...allowed) {
  const server = createServer().on('connect', ({ url }, near) => {
    if (!allowed.includes(url)) return near.end('HTTP/1.1 407 No\r\n\r\n');
    const far = connect(Number(url.split(':')[1]), '127.0.0.1').on('error', () => near.destroy());
    near.once('close', () => far.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    near.pipe(far).pipe(near);
  });
  return `127.0.0.1:${(await listenLocally(server)).port}`;
}

describeWithPostgres('a server that has every secret', () => {
  it('shows none while each of its peers fails', async () => {
    const net = await startNetwork({ blocks: 2 });
    const peer = await startFailingPeer();
    const proxy = await startProxy(net.access.address, net.executionNodes[1].address);
    const database = databaseUrlFor();
    const line = await faultyLine(database);
    const env = {
      grpc_proxy: `http://user:${CANARY}@${proxy}`,
      ...variables({
        ACCESS_HEADER: `X-Key: ${CANARY}`,
        ADMIN_TOKEN: CANARY,
        WEBHOOK_SECRET: CANARY,
        WEBHOOK_URL: `http://${peer.address}/services/${CANARY}?token=${CANARY}`,
        FULL_HISTORY_URL: `http://user:${CANARY}@${peer.address}`,
        ACCESS_REST_URL: `http://${peer.address}/${CANARY}?key=${CANARY}`,
        DATABASE_URL: database.replace(/@[^/]*/, `:${CANARY}@${new URL(line.url).host}`),
      }),
    };
    const listeners = ['--admin-addr', '127.0.0.1:0', '--gateway-rest-addr', '127.0.0.1:0'];
    const flags = [
      ...nodeFlags(net),
      ...listeners,
      '--use-proxy',
      '--role',
      'indexer',
      '--loglevel',
      'trace',
    ];
    const server = await startServer(flags, { env });
    const addressOf = async (name) =>
      (await outputOf(server, 'stderr', new RegExp(`"${name}":"([^"]+)"`)))[1];
    const [admin, gateway] = [adminClient(await addressOf('admin')), await addressOf('gateway_rest')];
    await server.completeUpTo(net.chain.sealedHeight);

    const shown = [];
    const look = async (url) => {
      const response = await fetch(url);
      shown.push(JSON.stringify([...response.headers]), await response.text());
    };
    const asAdmin = (token, method, path, body) =>
      admin.send(method, path, body, { authorization: `Bearer ${token}` });
    const lookEverywhere = async () => {
      for (const path of ['/v1/status', '/readyz', '/metrics', '/v1/blocks/5/transaction_errors'])
        await look(server.url + path);
      shown.push(await executionClient(server.rpcAddress).byBlock('ab'.repeat(32)).catch(inspect));
      for (const token of [CANARY, `${CANARY}x`])
        shown.push(JSON.stringify(await asAdmin(token, 'GET', 'jobs')));
    };

    expect((await asAdmin(CANARY, 'POST', 'jobs', { type: 'verify', sample: 3 })).status).toBe(202);
    await look(`http://${gateway}/v1/blocks`);
    shown.push(await openSocket(`ws://${gateway}`).catch(inspect));
    for (const [failures, words] of ['hung up on', 'refused'].entries()) {
      peer.repeats = failures > 0;
      sealFailing(net, shop(words));
      await waitFor(
        async () => (await server.metric('webhook_posts_total{outcome="failed"}')) > failures,
        'a post',
      );
      await lookEverywhere();
    }
    const cards = JSON.stringify(await queryAt(database, 'select * from members'));
    line.mode = 'refusing';
    line.cut();
    await lookEverywhere();
    line.mode = 'open';
    const { stdout, stderr } = await server.stop('SIGTERM');

    expectNoSecret([...shown, cards, stdout, stderr]);
    // The secrets were in use, and the failures were told.
    expect(peer.heard.join()).toMatch(new RegExp(`${CANARY}/v1/blocks.*/services/${CANARY}`));
    expect(cards).toContain('"hasWebhook":true');
    for (const failure of [
      'HTTP 407',
      '"name":"instance-1"',
      'cannot reach the Access node',
      'HTTP 403',
      'postgres://postgres@',
    ])
      expect([...shown, stderr].join()).toContain(failure);
  });
});

describe('a command that has every secret', () => {
  it('shows none in its help, or when its peer or its settings are at fault', async () => {
    const peer = await startFailingPeer();
    const closed = `127.0.0.1:${await lastingPort()}`;
    const env = {
      AWS_ACCESS_KEY_ID: `id${CANARY}`,
      AWS_SECRET_ACCESS_KEY: `a/${CANARY}`,
      AWS_SESSION_TOKEN: CANARY,
      AWS_ENDPOINT_URL: `http://${peer.address}`,
      AWS_EC2_METADATA_DISABLED: 'true',
      ...variables({ ADMIN_TOKEN: CANARY, WEBHOOK_SECRET: CANARY, WEBHOOK_URLS: CANARY, LOGLEVEL: 'trace' }),
    };
    peer.repeats = true;
    const shown = [];
    for (const [command, expected, more] of [
      ['serve --help', '--admin-token'],
      ['import --from s3://bucket', 'refuses the credentials'],
      [
        'import --from s3://bucket',
        'AWS_ENDPOINT_URL',
        { AWS_ENDPOINT_URL: `http://id:a/${CANARY}@${closed}` },
      ],
      [`import --from s3://id:a/${CANARY}@bucket`, '--from'],
      [`import --from s3://bucket?secret_key=${CANARY}`, '--from'],
      [`backfill --server http://${peer.address}?token=${CANARY}`, 'unexpected answer'],
      [`status --server http://user:${CANARY}@${closed}`, '--server'],
      [`status --server htp://${closed}?token=${CANARY}`, '--server'],
      [`tail --server http://${closed}?token=${CANARY}`, 'cannot reach'],
      [`status --database-url postgres://user:${CANARY}@${closed}/db`, closed],
      [`status --database-url postgres://user@${closed}/db?password=${CANARY}`, closed],
      [`status --database-url postgres://user:a/${CANARY}@${closed}/db`, '--database-url'],
      [`status --config postgres://user:${CANARY}@${closed}/db`, '--config'],
      [`status --datadir postgress://user:${CANARY}@${closed}/db`, '--datadir'],
      [`status postgres://user:${CANARY}@${closed}/db`, 'unexpected argument'],
      [`serve --admin-tokn=${CANARY}`, 'did you mean --admin-token'],
      [`serve --admin-token -${CANARY}`, '--admin-token'],
      [`serve --admin-token two ${CANARY}`, 'unexpected argument'],
      [`serve https://${closed}/services/${CANARY}`, 'unexpected argument'],
      [`serve --webhook-url=htps://${closed}/${CANARY}`, '--webhook-url'],
      [`serve --access-rest-url=htps://${closed}/${CANARY}`, '--access-rest-url'],
      [`serve --access-node=grpcs://user:${CANARY}@${closed}`, '--access-node'],
      [
        `get --block 1 --use-proxy --access-node ${closed}`,
        'grpc_proxy',
        { grpc_proxy: `socks5://user:${CANARY}@${closed}` },
      ],
    ]) {
      const { stdout, stderr } = await warmCli(command.split(' '), { env: { ...env, ...more } });
      expect(stdout + stderr).toContain(expected);
      shown.push(stdout, stderr);
    }
    expectNoSecret(shown);
    expect(peer.heard.join()).toContain(`Credential=id${CANARY}`);
  });

  it("leaves none in the report of a host that crashes on the library's error", async () => {
    const closed = `127.0.0.1:${await lastingPort()}`;
    const reports = [];
    for (const config of [
      { databaseUrl: `postgres://user:${CANARY}@${closed}/db` },
      { databaseUrl: `postgres://user:${CANARY}@[${closed}/db` },
      { databaseUrl: `postgres://user:${CANARY}@${closed}/db?sslrootcert=/absent` },
      { fullHistoryUrl: `http://user:a/${CANARY}@${closed}` },
      { webhookUrl: `http://[/${CANARY}` },
      { webhookSecret: `whsec_${CANARY}!` },
      { adminToken: `${CANARY}é` },
      { adminToken: [CANARY] },
      { to: `s3://id:a/${CANARY}@bucket` },
    ]) {
      const error = await createService({ config: { historic: true, ...config } }).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(Error);
      reports.push(inspect(error, { depth: null }));
    }
    expectNoSecret(reports);
  });
});
