import { status as Status } from '@grpc/grpc-js';
import { expect } from '@jest/globals';
import { SimExecutionDataNode } from '../../src/devnet/execution-data/execution-data-node.js';
import { startDevnet } from '../../src/devnet/index.js';
import { createService } from '../../src/index.js';
import { onCleanup, tempFolder } from '../../test/support/cleanup.js';
import { BY_BLOCK } from '../../test/support/methods.js';
import { accessPorts, lastingPort } from './ports.js';
import { restClient } from './rest.js';

export const ZEROS = '0'.repeat(64);

export async function startNetwork({ pastSporks = [], ...options } = {}) {
  const net = await startDevnet({
    ...(await withLastingPorts(options)),
    pastSporks: await Promise.all(pastSporks.map(withLastingPorts)),
  });
  onCleanup(() => net.close());
  return net;
}

async function withLastingPorts({ executionNodes = 2, access = {}, ...options }) {
  const eachNode = typeof executionNodes === 'number' ? Array(executionNodes).fill({}) : executionNodes;
  return {
    ...options,
    executionNodes: await Promise.all(eachNode.map(async (node) => ({ port: await lastingPort(), ...node }))),
    access: { ...(await accessPorts()), ...access },
  };
}

export const stopAll = (nodes) => Promise.all(nodes.map((node) => node.stop()));

/** The heights that a node was asked about. Probes concern no block and are left out. */
export function askedHeights(node, method = BY_BLOCK) {
  return node.calls
    .filter((call) => call.method === method && call.height !== undefined)
    .map((call) => call.height);
}

/** The heights at which something failed, which are those that an Execution node is asked about. */
export const failingHeights = (net, from = 0, to = Infinity) =>
  net.chain
    .blocks()
    .filter(({ height, failures }) => failures.length > 0 && from <= height && height <= to)
    .map(({ height }) => height);

/** A service in this process, on real sockets. Unless `config` says otherwise, it indexes into a new folder. */
export async function serve(net, config = {}, hooks = {}) {
  const service = await createService({
    config: {
      accessNode: net.access.address,
      executionNodes: net.executionNodesFlag,
      storeTxResultErrorMessages: true,
      datadir: tempFolder(),
      restAddr: '127.0.0.1:0',
      rpcAddr: '127.0.0.1:0',
      // On a busy machine a healthy node can be outrun, and then counts as failing. Tests of hedging set their own.
      hedgeDelay: '1h',
      ...config,
    },
    ...hooks,
  });
  onCleanup(() => service.close());
  return { ...service, ...restClient(service.restAddress) };
}

export const serveOnDemand = (net, config = {}, hooks = {}) =>
  serve(net, { storeTxResultErrorMessages: false, ...config }, hooks);

export const asFailure = (entry) => ({
  transactionId: entry.transaction_id,
  index: entry.index,
  errorMessage: entry.error_message,
});

/** Each block is served as complete, with exactly the failures that the chain has. */
export async function expectServed(server, blocks) {
  expect(blocks.length).toBeGreaterThan(0);
  for (const { id, height, failures } of blocks) {
    const { body } = await server.block(height);
    expect(body).toMatchObject({ block_id: id, state: 'complete' });
    expect(body.errors.map(asFailure)).toEqual(failures);
  }
}

/** Seals a block with a success at index 0, and then one failure for each text. */
export const sealFailing = (net, ...texts) =>
  net.chain.seal({ transactions: [{}, ...texts.map((error) => ({ error }))] });

/** A fault that answers a header call with this block, as sealed. */
export function headerReply({ id, parentId, height }) {
  const block = {
    id: Buffer.from(id, 'hex'),
    parent_id: Buffer.from(parentId, 'hex'),
    height,
    timestamp: { seconds: 1 },
  };
  return { reply: { block, block_status: 2 } };
}

/** A fault for the calls that ask about transactions, at the heights that pass `test`. */
export const lostAt =
  (test, status = Status.NOT_FOUND) =>
  ({ method, height }) =>
    method.includes('Transaction') && test(height) ? { status } : undefined;

export const range = (from, to) => ({ start_height: String(from), end_height: String(to) });

export async function startExecutionData(net, options = {}) {
  const node = new SimExecutionDataNode(net.chain, { port: await lastingPort(), ...options });
  await node.start();
  onCleanup(() => node.stop());
  return node;
}

/** A closed store that has been filled by `serve` up to the chain's head. */
export async function filledStore(net, config = {}) {
  const datadir = config.datadir ?? tempFolder();
  const server = await serve(net, { ...config, datadir });
  await server.triedUpTo(config.endHeight ?? net.chain.sealedHeight);
  await server.close();
  return datadir;
}
