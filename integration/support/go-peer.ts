import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { SimChain } from '../../src/devnet/chain/chain.js';
import { onCleanup } from '../../test/support/cleanup.js';

const PEER = fileURLToPath(new URL('../../.cache/go-peer', import.meta.url));

export const SENT_SCRIPT = Buffer.from('transaction { execute { panic("sent") } }');

/** Bytes, as protobuf's JSON form has them. */
export const base64 = (hex) => Buffer.from(hex, 'hex').toString('base64');

export const sha256 = (content) => createHash('sha256').update(content).digest('hex');

function startPeer(command) {
  if (!existsSync(PEER)) throw new Error('the Go peer is not built; run `make peer`');
  const child = spawn(PEER, [command], { env: {} });
  const closed = once(child, 'close');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  let stderr = '';
  child.stderr.setEncoding('utf8').on('data', (text) => (stderr += text));
  // An early exit is reported by `ask`, with its reason.
  child.stdin.on('error', () => undefined);
  const stop = () => (child.stdin.end(), closed);
  onCleanup(stop);
  async function ask(question) {
    child.stdin.write(`${JSON.stringify(question)}\n`);
    const { value, done } = await lines.next();
    if (!done) return JSON.parse(value);
    throw new Error(`go-peer ${command} exited with ${(await closed)[0]}: ${stderr}`);
  }
  return { ask, stop };
}

/** Only the content comes from the simulator. `block` is the last, and has the texts that are easy to damage. */
export function awkwardChain() {
  const chain = new SimChain({ blocks: 8 });
  const block = chain.seal({
    transactions: [
      { error: '[Error Code: 1101] 1 error occurred:\n\t* panic: épuisé 売り切れ 🎟\n\n' },
      {},
      { id: sha256(SENT_SCRIPT), error: '\ufeff NUL \0, CRLF \r\n, a real \ufffd, a space ' },
      { error: `long enough for a length of three bytes ${'→'.repeat(6000)}\n` },
    ],
    scheduled: [{ error: '\tscheduled\n' }],
    systemError: 'system chunk\n',
  });
  return { chain, block };
}

/** A scheduled transaction's number. They lie between a block's two other system transactions. */
export const scheduledIdOf = (block, index) => block.height * 1000 + index;

function forPeer(block) {
  const { id, parentId, height, timestamp, collections } = block;
  const scheduled = block.transactions.filter(({ collectionId }) => !collectionId).slice(1, -1);
  const transactions = block.transactions.map((transaction) => {
    const { id, index, error, collectionId } = transaction;
    const scheduledId = scheduled.includes(transaction) ? scheduledIdOf(block, index) : undefined;
    return { id, index, error, collectionId, scheduledId };
  });
  return { id, parentId, height, timestamp, collections, transactions };
}

async function startNode(role, blocks, options) {
  const { ask, stop } = startPeer(role);
  const address = await ask({ ...options, blocks: blocks.map(forPeer) });
  return {
    address,
    port: Number(address.split(':')[1]),
    stop,
    seal: (block) => ask([forPeer(block)]),
    /** Calls by method name, and `connections`, `pings`, `settings`, `goAways` and `bytesSent`. */
    counts: () => ask([]),
  };
}

export const executorId = (position) => `e${position}`.repeat(32);

export const startGoAccessNode = (chain, options = {}) =>
  startNode('access', chain.blocks(), { chainId: chain.chainId, sporkId: chain.sporkId, ...options });

/**
 * Go nodes with the blocks that `chain` has now, in the shape that `serve` and `nodeFlags` take.
 * The options are those in peer/access.go and peer/execution.go; `blocks` gives an Execution node fewer.
 */
export async function startGoNetwork(chain, { access: accessOptions = {}, execution = [{}] } = {}) {
  const [access, ...executionNodes] = await Promise.all([
    startGoAccessNode(chain, accessOptions),
    ...execution.map(({ blocks = chain.blocks(), ...options }) => startNode('execution', blocks, options)),
  ]);
  const named = executionNodes.map(({ address }, position) => `${executorId(position)}@${address}`);
  return { access, executionNodes, executionNodesFlag: named.join() };
}

/** Makes calls, each a `{ path, request }`, with grpc-go. Each gives `{ code, details, replies }`. */
export const goCalls = (address, calls, options = {}) =>
  startPeer('call').ask({ address, calls, ...options });

/** Makes each call to a node and to a gateway. Each gives `{ code, nodeTexts, gatewayTexts, isRestEqual }`. */
export const goCompare = (address, gateway, calls, options = {}) =>
  startPeer('compare').ask({ address, gateway, calls, ...options });

/** The files of a FileDescriptorSet, in protobuf's JSON form. */
export const flowDescriptors = async () => (await startPeer('descriptors').ask({})).file;
