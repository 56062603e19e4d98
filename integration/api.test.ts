import { describe, expect, it } from '@jest/globals';
import { describeWith, itSlow } from '../test/support/programs.js';
import { waitFor } from '../test/support/wait.js';
import { sealFailing, serve, startNetwork } from './support/network.js';
import { launch } from './support/process.js';

const ID = 'ab'.repeat(32);

async function indexed(config = {}) {
  const net = await startNetwork();
  const block = net.chain.seal({
    transactions: [{}, { error: '<b>boom</b>' }],
    timestamp: new Date('2026-01-02T03:04:05.678Z'),
  });
  const server = await serve(net, config);
  await server.completeUpTo(block.height);
  return { net, block, server };
}

describe('REST', () => {
  itSlow("follows Flow's conventions, and takes ids in any spelling", async () => {
    const { net, block, server } = await indexed();
    const { transactionId } = block.failures[0];
    const response = await fetch(
      `${server.url}/v1/blocks/0X${block.id.toUpperCase()}/transaction_errors/0x${transactionId}`,
      {
        headers: { origin: 'https://app.example' },
      },
    );
    expect(await response.json()).toEqual({
      block_id: block.id,
      block_height: '1021',
      block_timestamp: '2026-01-02T03:04:05.678Z',
      transaction_id: transactionId,
      index: 1,
      error_message: '<b>boom</b>',
      executor_id: net.executionNodes[0].id,
      placeholder: false,
      error_code: null,
      error_codes: [],
      error_name: null,
      summary: '<b>boom</b>',
      contract: null,
      contracts: [],
      group_id: expect.stringMatching(/^[0-9a-f]{16}$/),
    });
    expect(Object.fromEntries(response.headers)).toMatchObject({
      'access-control-allow-origin': '*',
      'content-type': 'application/json; charset=utf-8',
      'x-content-type-options': 'nosniff',
    });
  });

  it('refuses bad input with a 400 that names it', async () => {
    const { server } = await indexed();
    const cases = {
      '/v1/blocks/abc/transaction_errors':
        'block must be a block id (64 hex digits) or a height, but is "abc"',
      '/v1/blocks/-1/transaction_errors': 'block must be',
      '/v1/blocks/1e3/transaction_errors': 'block must be',
      '/v1/blocks/18446744073709551616/transaction_errors': 'block must be',
      [`/v1/blocks/${'a'.repeat(5000)}/transaction_errors`]: 'block must be',
      '/v1/blocks/%E0%A4%A/transaction_errors': 'not a valid url',
      '/v1/blocks/1001/transaction_errors/4294967296': 'transaction must be',
      '/v1/blocks/1001/transaction_errors?limit=1': 'unknown parameter "limit"',
      '/v1/transaction_errors/12': 'transaction_id must be 64 hex digits',
      [`/v1/transaction_errors/${ID}?limit=1001`]: 'limit must be a whole number from 1 to 1000',
      [`/v1/transaction_errors/${ID}?limit=1&limit=2`]: 'limit is given more than once',
      [`/v1/transaction_errors/${ID}?cursor=nonsense`]: 'cursor must be',
    };
    for (const [path, text] of Object.entries(cases)) {
      expect(await server.get(path)).toEqual({
        status: 400,
        body: { code: 400, reason: 'invalid_argument', message: expect.stringContaining(text) },
      });
    }
    expect(await server.get('/v2')).toMatchObject({
      status: 404,
      body: { code: 404, reason: 'unknown_route' },
    });
  });

  it('describes its routes at /docs', async () => {
    const { server } = await indexed();
    expect((await fetch(`${server.url}/docs`)).headers.get('content-type')).toContain('text/html');
    expect(Object.keys((await server.get('/docs/json')).body.paths)).toEqual([
      '/v1/blocks/{block}/transaction_errors',
      '/v1/blocks/{block}/transaction_errors/{transaction}',
      '/v1/transaction_errors/{transaction_id}',
      '/v1/transaction_errors',
      '/v1/error_groups',
      '/v1/error_counts',
      '/v1/status',
      '/v1/ranges',
      '/v1/export',
      '/v1/stream',
      '/healthz',
      '/readyz',
      '/metrics',
    ]);
  });

  it('reports the chain, the spork and the nodes in its status', async () => {
    const { net, server } = await indexed();
    expect(await server.status()).toMatchObject({
      chain_id: 'flow-localnet',
      mode: 'indexing',
      sporks: [{ spork_id: net.chain.sporkId, root_height: '1000' }],
      sealed_height: '1021',
      complete_blocks: 22,
      filling: null,
      execution_nodes: net.executionNodes.map(({ id }) => ({ id, state: 'up' })),
    });
  });
});

describe('metrics', () => {
  it('show lag, progress, blocks by state and each node', async () => {
    const { net, server } = await indexed({ executionClientTimeout: '1h', crossCheck: false });
    const node = `node="${net.executionNodes[0].id}"`;
    expect(await server.metric('lag_blocks')).toBe(0);
    net.executionNodes[0].fault = 'hang';
    net.chain.sealMany(3);
    await waitFor(
      () => net.executionNodes[0].callCount('GetTransactionErrorMessagesByBlockID') === 24,
      'the hung calls',
    );
    const series = {
      lag_blocks: 3,
      sealed_height: 1024,
      'blocks{state="complete"}': 22,
      'blocks{state="missing"}': 3,
      'blocks{state="placeholder"}': 0,
      unchecked_blocks: 21,
      oldest_placeholder_age_seconds: 0,
      write_errors_total: 0,
      [`node_up{${node}}`]: 1,
      [`node_calls_total{${node},method="GetTransactionErrorMessagesByBlockID"}`]: 24,
      [`node_call_duration_seconds_count{${node}}`]: net.executionNodes[0].callCount() - 3,
    };
    for (const [name, value] of Object.entries(series))
      expect([name, await server.metric(name)]).toEqual([name, value]);
    expect(await server.metric('last_progress_timestamp_seconds')).toBeCloseTo(Date.now() / 1000, -2);
  });

  it('move to --metricport', async () => {
    const { server } = await indexed({ metricport: 0 });
    expect(await (await fetch(`http://${server.metricsAddress}/metrics`)).text()).toContain(
      'flow_tx_errors_ready 1',
    );
    expect((await server.get('/metrics')).status).toBe(404);
  });
});

describeWith('grpcurl', 'gRPC reflection and health', () => {
  const grpcurl = async (...args) => {
    const { stdout, stderr } = await launch('grpcurl', ['-plaintext', ...args]).exited;
    return stdout + stderr;
  };

  it('let grpcurl list, describe and call the service', async () => {
    const net = await startNetwork();
    const block = sealFailing(net, 'boom');
    const { rpcAddress } = await serve(net);
    expect(await grpcurl(rpcAddress, 'list')).toBe('flow.execution.ExecutionAPI\ngrpc.health.v1.Health\n');
    expect((await grpcurl(rpcAddress, 'describe')).match(/(?<=rpc )\w+/g)).toEqual([
      'GetTransactionErrorMessage',
      'GetTransactionErrorMessageByIndex',
      'GetTransactionErrorMessagesByBlockID',
      'Ping',
      'Check',
      'List',
      'Watch',
    ]);
    const request = JSON.stringify({ block_id: Buffer.from(block.id, 'hex').toString('base64') });
    const reply = await grpcurl(
      '-d',
      request,
      rpcAddress,
      'flow.execution.ExecutionAPI/GetTransactionErrorMessagesByBlockID',
    );
    expect(Object.values(JSON.parse(reply).results[0]).slice(1)).toEqual([1, 'boom']);
  });

  it('follow readiness', async () => {
    const { net, server } = await indexed({ stallTimeout: '100ms' });
    const health = async () =>
      JSON.parse(await grpcurl(server.rpcAddress, 'grpc.health.v1.Health/Check')).status;
    expect(await health()).toBe('SERVING');
    await net.access.stop();
    await waitFor(async () => (await health()) === 'NOT_SERVING', 'health to follow');
  });
});
