import { describe, expect, it } from '@jest/globals';
import flowProtobuf from '@onflow/protobuf';
import { Registry } from 'prom-client';
import { sentTransactionId } from '../src/devnet/index.js';
import { id as bytes } from '../test/gateway/protobuf.js';
import { naming } from '../test/support/matchers.js';
import { waitFor } from '../test/support/wait.js';
import { resultClient, serveGateway, startForgetfulNetwork } from './support/gateway.js';
import { httpCall } from './support/http.js';
import { sealFailing, serve, stopAll } from './support/network.js';
import { openSocket } from './support/sockets.js';

const USER = '[Error Code: 1101] panic: <b>sold out</b> \0 🎟\n\n';
const [SCHEDULED, SYSTEM] = ['[Error Code: 1110] too much computation', '[Error Code: 1101] no epoch'];
/** Of a success, a user's failure, the process-scheduled, a scheduled and the system chunk transaction. */
const TEXTS = ['', USER, '', SCHEDULED, SYSTEM];

async function setUp(config) {
  const net = await startForgetfulNetwork({ blocks: 0 });
  const block = net.chain.seal({
    transactions: [{}, { error: USER }],
    scheduled: [{ error: SCHEDULED }],
    systemError: SYSTEM,
  });
  const server = await serveGateway(net, config);
  const json = async (path) => JSON.parse((await httpCall(server.gatewayUrl, path)).text);
  const ids = block.transactions.map(({ id }) => id);
  return { net, block, ids, server, json, grpc: resultClient(server.gatewayRpcAddress) };
}

const textOf = (result) => result.error_message.toString();

describe('gRPC results', () => {
  it('have their real text from every unary method, and are otherwise as the node sent them', async () => {
    const { net, block, ids, grpc } = await setUp();
    const direct = resultClient(net.access.address);
    const block_id = bytes(block.id);

    for (const [method, request, text] of [
      ['GetTransactionResult', { id: bytes(ids[1]) }, USER],
      ['GetTransactionResult', { id: bytes(ids[4]), block_id }, SYSTEM],
      ['GetTransactionResultByIndex', { block_id, index: 1 }, USER],
      ['GetSystemTransactionResult', { block_id }, SYSTEM],
      ['GetSystemTransactionResult', { block_id, id: bytes(ids[3]) }, SCHEDULED],
      ['GetScheduledTransactionResult', { id: 1 }, SCHEDULED],
      ['LegacyGetTransactionResult', { id: bytes(ids[1]) }, USER],
    ]) {
      const original = await direct.call(method, request);
      expect(textOf(original)).toBe('failed');
      expect(await grpc.call(method, request)).toEqual({ ...original, error_message: Buffer.from(text) });
    }
    const success = ['GetTransactionResult', { id: bytes(ids[0]) }];
    expect(await grpc.raw(...success)).toEqual(await direct.raw(...success));
  });

  it("are read by Flow's own decoder, with their events", async () => {
    const { net, block, grpc } = await setUp();
    const listFrom = async (client) => {
      const reply = await client.raw('GetTransactionResultsByBlockID', { block_id: bytes(block.id) });
      const { TransactionResultsResponse } = flowProtobuf;
      return TransactionResultsResponse.deserializeBinary(new Uint8Array(reply)).toObject()
        .transactionResultsList;
    };
    const original = await listFrom(resultClient(net.access.address));

    expect(original[1]).toMatchObject({ errorMessage: 'failed', eventsList: [{ transactionIndex: 1 }] });
    expect(await listFrom(grpc)).toEqual(
      original.map((one, index) => ({ ...one, errorMessage: TEXTS[index] })),
    );
  });

  it('have it in a status stream while the block is executed but not sealed', async () => {
    const { net, grpc } = await setUp();
    const stream = grpc.stream('SendAndSubscribeTransactionStatuses', {
      transaction: { script: Buffer.from('x') },
    });
    const updates = [];
    stream.on('data', ({ transaction_results: result, message_index: index }) =>
      updates.push([index, result.status, textOf(result)]),
    );
    const ended = new Promise((resolve) => stream.on('status', resolve));

    net.chain.append({ transactions: [{ id: sentTransactionId('x'), error: USER }] });
    await waitFor(() => updates.length === 3, 'the Executed status');
    net.chain.sealPending();

    expect((await ended).code).toBe(0);
    expect(updates).toEqual([
      [0, 1, ''],
      [1, 2, ''],
      [2, 3, USER],
      [3, 4, USER],
    ]);
  });

  it('stay as they are on the legacy API when the current one cannot name the block', async () => {
    const { net, block, ids, server, grpc } = await setUp();
    await server.completeUpTo(block.height);
    net.access.fault = ({ method }) => (method === 'GetTransactionResult' ? { status: 12 } : undefined);

    // The id may have failed again in a block that is not stored yet.
    expect(textOf(await grpc.call('LegacyGetTransactionResult', { id: bytes(ids[1]) }))).toBe('failed');
  });
});

describe('REST results', () => {
  it('have their real text on every route, and differ from the node in no other byte', async () => {
    const { net, block, ids, server } = await setUp();
    const failures = [USER, SCHEDULED, SYSTEM];

    for (const [path, texts] of [
      [`/v1/transaction_results/${ids[0]}`, []],
      [`/v1/transaction_results/${ids[1].toUpperCase()}`, [USER]],
      [`/v1/transaction_results/${ids[4]}?block_id=${block.id}`, [SYSTEM]],
      ['/v1/transaction_results/1', [SCHEDULED]],
      ['/v1/transaction_results', failures],
      [`/v1/transaction_results?block_height=${block.height}`, failures],
      [`/v1/transactions/${ids[1]}`, []],
      [`/v1/transactions/${ids[1]}?expand=result`, [USER]],
      ['/v1/transactions/1?expand=result', [SCHEDULED]],
      [`/v1/transactions?block_id=${block.id}&expand=result`, failures],
      ['/experimental/v1/accounts/01/transactions?expand=result', failures],
      [`/v1/transaction_results/${ids[1]}?select=error_message`, [USER]],
      ['/v1/transaction_results/1?select=error_message,status_code,block_id', [SCHEDULED]],
      ['/v1/transaction_results?select=error_message', failures],
      [`/v1/transactions/${ids[1]}?select=result.error_message&expand=result`, [USER]],
      [
        '/experimental/v1/accounts/01/transactions?expand=result&select=transactions.result.error_message',
        failures,
      ],
      [`/v1/transaction_results/${ids[1]}?select=status_code`, []],
      ['/v1/transaction_results/nonsense', []],
    ]) {
      const original = await httpCall(net.access.restUrl, path);
      const escaped = texts.map((text) =>
        JSON.stringify(text).replaceAll('<', '\\u003c').replaceAll('>', '\\u003e'),
      );
      const expected = original.text.replaceAll('"failed"', () => escaped.shift());

      expect([path, escaped]).toEqual([path, []]);
      expect(await httpCall(server.gatewayUrl, path)).toMatchObject({
        status: original.status,
        text: expected,
      });
    }
  });

  it.each([
    ['transaction_statuses', { tx_id: sentTransactionId('x') }],
    ['send_and_get_transaction_statuses', { script: btoa('x') }],
  ])('have it on the topic %s while the block is executed but not sealed', async (topic, parameters) => {
    const { net, server } = await setUp();
    const client = await openSocket(server.gatewayUrl);

    client.send({ action: 'subscribe', topic, arguments: parameters });
    net.chain.append({ transactions: [{ id: sentTransactionId('x'), error: USER }] });
    await client.received(4);
    net.chain.sealPending();

    const results = (await client.received(5))
      .slice(1)
      .map((text) => JSON.parse(text).payload.transaction_result);
    expect(results.map((result) => [result.status, result.error_message])).toEqual([
      ['Pending', ''],
      ['Finalized', ''],
      ['Executed', USER],
      ['Sealed', USER],
    ]);
  });
});

describe('the gateway', () => {
  it("field case 2: never patches A's result with B's text, and tells two occurrences apart", async () => {
    const { net, grpc, json } = await setUp();
    const id = 'cd'.repeat(32);
    const blocks = [[undefined], ['in B'], ['first in C', undefined, 'last in C']].map((errors) =>
      net.chain.seal({ transactions: errors.map((error) => ({ id, error })) }),
    );
    // The node wrongly calls it a failure in A, where only B and C have a text for that id.
    const inA = {
      status: 4,
      status_code: 1,
      error_message: Buffer.from('failed'),
      block_id: bytes(blocks[0].id),
    };

    for (const block of blocks) {
      const expected = block.transactions.map(({ error }) => error ?? '');
      const block_id = bytes(block.id);
      const byIndex = expected.map((_, index) =>
        grpc.call('GetTransactionResultByIndex', { block_id, index }),
      );
      const list = await grpc.call('GetTransactionResultsByBlockID', { block_id });

      expect((await Promise.all(byIndex)).map(textOf)).toEqual(expected);
      expect(list.transaction_results.map(textOf)).toEqual(expected);
      expect((await json(`/v1/transaction_results?block_id=${block.id}`)).map(textOf)).toEqual(expected);
    }
    net.access.fault = ({ method }) => (method === 'GetTransactionResult' ? { reply: inA } : undefined);
    const request = { id: bytes(id), block_id: bytes(blocks[1].id) };
    expect(textOf(await grpc.call('GetTransactionResult', request))).toBe('failed');
  });

  it('answers from the store once the Execution nodes are gone, and passes on a placeholder', async () => {
    const { net, block, ids, server, json } = await setUp();
    await server.completeUpTo(block.height);
    await stopAll(net.executionNodes);
    const [lost] = sealFailing(net, 'never fetched').failures;

    expect(textOf(await json(`/v1/transaction_results/${ids[1]}`))).toBe(USER);
    expect(textOf(await json(`/v1/transaction_results/${lost.transactionId}`))).toBe('failed');
    expect(await server.metric('gateway_results_total{outcome="patched"}')).toBe(1);
    expect(await server.metric('gateway_results_total{outcome="no_text"}')).toBe(1);
  });

  it("invents no result: the node's own error passes", async () => {
    const { net, ids, grpc, json } = await setUp();
    net.access.mode = 'execution-nodes-only';
    net.executionNodes[0].fault = { status: 14, details: 'gone' };

    await expect(grpc.call('GetTransactionResult', { id: bytes(ids[1]) })).rejects.toMatchObject({
      code: 14,
      details: 'failed to retrieve result from execution node: gone',
    });
    expect((await json(`/v1/transaction_results/${ids[1]}`)).code).toBe(503);
  });

  it("is off without its flags, names the flag of a taken port, and leaves a host's registry empty", async () => {
    const net = await startForgetfulNetwork();
    const registry = new Registry();

    expect(await serve(net)).toMatchObject({ gatewayRpcAddress: undefined, gatewayRestAddress: undefined });
    await expect(
      serveGateway(net, { gatewayRestAddr: net.access.address }, { registry }),
    ).rejects.toMatchObject({
      code: 'unavailable',
      cause: { code: 'EADDRINUSE' },
      message: naming(net.access.address, '--gateway-rest-addr'),
    });
    expect(registry.getMetricsAsArray()).toEqual([]);
  });

  it('treats a port in use as a transient error, as every other listener does', async () => {
    const net = await startForgetfulNetwork();
    const { address, port } = net.access;

    for (const [flag, config] of Object.entries({
      '--rest-addr': { restAddr: address },
      '--rpc-addr': { rpcAddr: address },
      '--admin-addr': { adminAddr: address },
      '--metricport': { metricport: port },
      '--gateway-rpc-addr': { gatewayRpcAddr: address },
      '--gateway-rest-addr': { gatewayRestAddr: address },
    }))
      await expect(serveGateway(net, config)).rejects.toMatchObject({
        code: 'unavailable',
        message: expect.stringMatching(`${address}.*${flag}`),
      });
  });
});
