import { serve, startNetwork } from '../support/network.js';

export const HOUR = 3_600_000;
export const ADDRESS = '0123456789abcdef';
export const MARKET = `A.${ADDRESS}.Market`;

export const frame = (location, line, source) =>
  `  --> ${location}:${line}:4\n   |\n${line} |     ${source}\n   |     ^^^\n`;

export const panic = (
  text,
  contract = 'Market',
  callers = frame(`${ADDRESS}.Router`, 12, 'market.buy(id)'),
) =>
  '[Error Code: 1101] error caused by: 1 error occurred:\n\t* transaction execute failed: ' +
  `[Error Code: 1101] cadence runtime error: Execution failed:\n${callers}\n` +
  `error: panic: ${text}\n${frame(`${ADDRESS}.${contract}`, 31, 'panic(reason)')}\n\n`;

export const sealAt = (net, time, ...texts) =>
  net.chain.seal({ timestamp: new Date(time), transactions: [{}, ...texts.map((error) => ({ error }))] });

/** Heights 1001 to 1006, over thirty hours up to `end`. Of its 8 failures, 7 lie in the last day. */
export async function startScene(end = Date.now()) {
  const net = await startNetwork({ blocks: 0, startTime: end - 31 * HOUR });
  const blocks = [
    sealAt(net, end - 30 * HOUR, panic('Listing 1 is sold')),
    sealAt(net, end - 20 * HOUR, panic('Listing 2 is sold')),
    sealAt(net, end - 10 * HOUR, ...[3, 4, 5, 6].map((listing) => panic(`Listing ${listing} is sold`))),
    sealAt(net, end - 5 * HOUR),
    sealAt(net, end - 2 * HOUR, panic('The vault is locked', 'Vault')),
    sealAt(net, end, '[Error Code: 1007] invalid proposal key: a stale sequence number'),
  ];
  return { net, blocks };
}

export async function serveScene() {
  const { net, blocks } = await startScene();
  const server = await serve(net);
  await server.completeUpTo(net.chain.sealedHeight);
  return { net, blocks, server };
}
