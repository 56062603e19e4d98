import { openBackend } from '../../src/app/stores.js';
import { accountsOf } from '../../src/devnet/chain/accounts.js';
import { parseDatabaseUrl } from '../../src/store/postgres/address.js';
import { ADMIN, adminClient } from '../support/admin.js';
import { executionClient } from '../support/grpc.js';
import { serve } from '../support/network.js';
import { readStream } from '../support/stream.js';

/** Every read that a store can answer about these blocks. A question is plain data, and is frozen with its answer. */
export function questionsAbout(blocks) {
  const [from, to] = [blocks[0].height, blocks.at(-1).height];
  const paths = [
    'status',
    'export',
    `blocks/${from - 1}/transaction_errors`,
    `blocks/${to + 1}/transaction_errors`,
  ];
  const calls = [];
  for (const { id, height, failures } of blocks) {
    paths.push(`blocks/${height}/transaction_errors`, `blocks/${id}/transaction_errors/0`);
    calls.push(['byBlock', id]);
    for (const { transactionId, index } of failures) {
      paths.push(`blocks/${id}/transaction_errors/${transactionId}`, `transaction_errors/${transactionId}`);
      calls.push(['byIndex', id, index]);
    }
  }
  const { payer } = accountsOf(blocks.findLast(({ failures }) => failures.length > 0).transactions[1]);
  for (const filter of [
    '',
    'error_code=1101',
    'contract=00000000000000aa',
    `account=${payer}`,
    'start_time=2026-02-01T00:00:00Z',
  ])
    paths.push(
      `transaction_errors?limit=1000&${filter}`,
      `error_groups?limit=1000&${filter}`,
      `error_counts?interval=1h&${filter}`,
    );
  paths.push(
    'transaction_errors?q=%C3%A9',
    'transaction_errors?q=SYSTEM&order=asc',
    'error_counts?interval=1m',
  );
  return [
    ...[...new Set(paths)].map((path) => ['rest', `/v1/${path}`]),
    ...calls.map((call) => ['grpc', ...call]),
    ...['errors', 'blocks'].map((subject) => ['stream', { subject, start_from: from, ignore_live: true }]),
    ['admin', 'keep_rules'],
    ['admin', 'pins'],
  ];
}

/** The wording of a refusal may improve, and a cursor is opaque. */
const lasting = (answer) =>
  JSON.parse(
    JSON.stringify(answer, (key, value) =>
      key === 'message' ? undefined : key.endsWith('cursor') ? value !== null : value,
    ),
  );

/** The answers of a server of this store, which has no nodes to ask. */
export async function answersTo(questions, place) {
  const server = await serve({ access: {} }, { ...ADMIN, ...place, historic: true, indexAccounts: true });
  const grpc = executionClient(server.rpcAddress);
  const doors = {
    rest: server.get,
    grpc: (method, ...args) =>
      grpc[method](...args).catch(({ code, details }) => ({ code, reason: details.split(':')[0] })),
    stream: (request) => readStream(server, request),
    admin: (path) => adminClient(server.adminAddress).send('GET', path),
  };
  const answers = [];
  for (const [door, ...args] of questions) answers.push(lasting(await doors[door](...args)));
  await server.close();
  return answers;
}

export async function waitingAlerts(place) {
  const store = await openBackend(
    place.databaseUrl ? { databaseUrl: parseDatabaseUrl(place.databaseUrl, 'the URL') } : place,
    'write',
  );
  try {
    return await Promise.all((await store.waitingAlerts(100)).map((id) => store.alert(id)));
  } finally {
    await store.close();
  }
}
