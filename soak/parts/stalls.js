import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { labelledFailures, resultService, startDevnet } from '../../dist/devnet/index.js';
import { flowService } from '../../dist/nodes/rpc/protos.js';
import {
  peakResidentMb,
  stallGrpc,
  stallHttp,
  stallSocket,
} from '../../integration/support/stalled-callers.js';
import { levelPlace, postgresPlace } from '../support/places.js';
import { ANY_PORT, Server } from '../support/server.js';
import { allEnded, until } from '../support/waiting.js';

const CALLERS = 200;
const MOST_RESIDENT_MB = 500;
const STALL_MS = 6000;

/** A new server meets each kind of stalled caller. */
export async function stalls({ options, folder, figures }) {
  for (const store of options.stores) {
    const place = store === 'leveldb' ? levelPlace(join(folder, 'stalls')) : await postgresPlace();
    const net = await startDevnet({ seed: options.seed, blocks: 2, access: { mode: 'local' } });
    await stallServer(net, place, figures).finally(() => allEnded([net.close(), place.close()]));
  }
}

function sealBlocks({ chain }) {
  const seal = (texts) => chain.seal({ transactions: texts.map((error) => ({ error })) });
  const long = (number) => `[Error Code: 1101] panic: ${number} `.padEnd(1e6, ` ${number} sold out`);
  const ordinary = labelledFailures(200)
    .slice(0, 5000)
    .map(({ message }) => message);
  return {
    small: seal(['panic: sold out']),
    crowded: seal(ordinary),
    heavy: seal(Array.from({ length: 20 }, (_, number) => long(number))),
    single: Array.from({ length: CALLERS }, (_, number) => seal([long(number + 20)])),
  };
}

function kindsOfCaller({ rest, grpc, gateway_grpc: gateway, gateway_rest: gatewayRest }, blocks) {
  const { crowded, heavy, single } = blocks;
  const call = (address, service, method, block) => {
    const { path, requestSerialize } = service[method];
    return stallGrpc(address, path, requestSerialize({ block_id: Buffer.from(block.id, 'hex') }));
  };
  const execution = flowService('flow.execution.ExecutionAPI');
  const failuresOf = ({ id }) => call(grpc, execution, 'GetTransactionErrorMessagesByBlockID', { id });
  const resultsOf = ({ id }) => call(gateway, resultService(), 'GetTransactionResultsByBlockID', { id });
  const blockPath = ({ height }) => `/v1/blocks/${height}/transaction_errors`;
  const fourFrom = (n) => [0, 1, 2, 3].map((more) => blockPath(single[(n + more) % CALLERS]));
  const statusOf = ({ transactionId }) => ({
    action: 'subscribe',
    topic: 'transaction_statuses',
    subscription_id: transactionId.slice(0, 20),
    arguments: { tx_id: transactionId },
  });
  return {
    searches: (n) => stallHttp(rest, `/v1/transaction_errors?end_height=${single[n].height}`),
    exports: (n) => stallHttp(rest, `/v1/export?start_height=${single[n].height}`),
    'a block of 5,000 failures': () => stallHttp(rest, blockPath(crowded)),
    'a block of 20 MB': () => stallHttp(rest, blockPath(heavy)),
    'pipelined blocks of 1 MB': (n) => stallHttp(rest, ...fourFrom(n), ...fourFrom(n + 4)),
    'transaction ids': (n) =>
      stallHttp(rest, `/v1/transaction_errors/${single[n].failures[0].transactionId}`),
    streams: (n) => stallSocket(`ws://${rest}/v1/stream`, { start_from: -1 - (n % 120) }),
    'gRPC, a block of 20 MB': () => failuresOf(heavy),
    'gRPC, blocks of 1 MB': (n) => failuresOf(single[n]),
    'gRPC gateway, a block of 20 MB': () => resultsOf(heavy),
    'gRPC gateway, a block of 5,000 failures': () => resultsOf(crowded),
    'gRPC gateway, blocks of 1 MB': (n) => resultsOf(single[n]),
    'REST gateway, a block of 20 MB': () =>
      stallHttp(gatewayRest, `/v1/transaction_results?block_id=${heavy.id}`),
    'REST gateway, a block of 5,000 failures': () =>
      stallHttp(gatewayRest, `/v1/transaction_results?block_id=${crowded.id}`),
    'WebSocket gateway': () => stallSocket(`ws://${gatewayRest}/v1/ws`, ...heavy.failures.map(statusOf)),
  };
}

async function stallServer(net, place, figures) {
  const part = `stalled callers on ${place.name}`;
  const blocks = sealBlocks(net);
  const filling = await new Server(net, place.flags).listening();
  await filling.filledUpTo(net.chain.sealedHeight);
  await filling.stop();

  const gateways = ['--gateway-rpc-addr', ANY_PORT, '--gateway-rest-addr', ANY_PORT];
  const flags = [...place.flags, ...gateways, '--access-rest-url', net.access.restUrl];
  const meet = async (kind, note = '') => {
    const server = await new Server(net, flags).listening();
    const slowestMs = await meetCallers(server, blocks, kindsOfCaller(server.addresses, blocks)[kind]);
    const peakMb = Math.round(peakResidentMb(server.child.process.pid));
    await server.stop();
    console.error(`${part}: ${kind}${note}: ${peakMb} MB, and a small lookup in ${slowestMs} ms at most`);
    figures.set(part, `${kind}${note}, MB`, peakMb);
    if (peakMb >= MOST_RESIDENT_MB) tooLarge.push(kind + note);
  };
  const tooLarge = [];
  const kinds = Object.keys(kindsOfCaller({}, blocks));
  for (const kind of kinds) await meet(kind);
  // The Access node now says `failed`, so the large texts come from the store.
  await Promise.all(net.executionNodes.map((node) => node.stop()));
  for (const kind of kinds) if (kind.includes('gateway')) await meet(kind, ', patched');
  assert.deepEqual(tooLarge, [], `${part}: some kinds took ${MOST_RESIDENT_MB} MB or more`);
}

/** Gives the time of the slowest small lookup beside the callers. */
async function meetCallers({ client, addresses }, { small, heavy }, stall) {
  const callers = [];
  for (let n = 0; n < CALLERS; n++) callers.push(await stall(n));
  let slowestMs = 0;
  for (const end = performance.now() + STALL_MS; performance.now() < end; await sleep(100)) {
    const startedAt = performance.now();
    assert.equal((await client.block(small.height)).errors.length, 1);
    slowestMs = Math.max(slowestMs, performance.now() - startedAt);
  }
  const texts = (await client.block(heavy.height)).errors.map((entry) => entry.error_message);
  assert(
    isDeepStrictEqual(
      texts,
      heavy.failures.map(({ errorMessage }) => errorMessage),
    ),
    'a large reply differs',
  );
  for (const caller of callers) caller.close();
  await until('the budget to be free', async () => {
    const metrics = await fetch(`http://${addresses.metrics}/metrics`);
    return /^flow_tx_errors_reply_bytes 0$/m.test(await metrics.text());
  });
  return Math.round(slowestMs);
}
