import { fileURLToPath } from 'node:url';
import { describe, expect, it } from '@jest/globals';
import { serveGateway, startForgetfulNetwork } from './support/gateway.js';
import { launch } from './support/process.js';

const FCL_CLIENT = fileURLToPath(new URL('./support/fcl-client.js', import.meta.url));
const TEXT = '[Error Code: 1103] storage limit check failed: account <0x01> holds "too much" 📦\n\n';

async function onceSealed(url, transactionId) {
  const { code, stdout, stderr } = await launch(process.execPath, [FCL_CLIENT, url, transactionId]).exited;
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout.trim().split('\n').at(-1));
}

describe('the real FCL', () => {
  // FCL subscribes, except on the emulator's chain.
  it.each([
    ['WebSocket', 'flow-testnet', () => '/v1/ws'],
    ['polling', 'flow-emulator', (id) => `/v1/transaction_results/${id}`],
  ])(
    'rejects over %s with the real text and code before the block is sealed, where the Access node says "failed"',
    async (_transport, chainId, pathFor) => {
      const net = await startForgetfulNetwork({ chainId });
      const { gatewayUrl } = await serveGateway(net);
      const [{ transactionId }] = net.chain.append({ transactions: [{}, { error: TEXT }] }).failures;

      const [direct, fronted] = await Promise.all(
        [net.access.restUrl, gatewayUrl].map((url) => onceSealed(url, transactionId)),
      );

      expect(direct).toMatchObject({ message: 'failed', code: -1, type: 'UNKNOWN_ERROR' });
      expect(fronted).toMatchObject({ message: TEXT, code: 1103, type: 'STORAGE_CAPACITY_EXCEEDED' });
      expect(new Set(fronted.requests)).toEqual(new Set(['/v1/network/parameters', pathFor(transactionId)]));
    },
  );
});
