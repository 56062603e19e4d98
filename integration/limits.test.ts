import { describe } from '@jest/globals';
import { sharedBySuite } from '../test/support/cleanup.js';
import { analysisLimits, archiveLimits, storeLimits } from './limits/data.js';
import { adminLimits, fileLimits, settingLimits } from './limits/operator.js';
import { gatewayLimits, nodeLimits } from './limits/peers.js';
import { requestLimits, streamLimits } from './limits/requests.js';
import { ADMIN } from './support/admin.js';
import { serve, startNetwork } from './support/network.js';

// Each case tries a limit, and one more. Limits whose edge is slow to reach are tested with their features.
describe('the limit on', () => {
  // The cases that leave a node hanging come last of those that need it.
  const scene = sharedBySuite(async () => {
    const net = await startNetwork({ blocks: 2, executionNodes: 1 });
    const server = await serve(net, { ...ADMIN, accessClientTimeout: '1h', executionClientTimeout: '1h' });
    await server.completeUpTo(net.chain.sealedHeight);
    return { net, server };
  });

  describe('admin listener', () => adminLimits(scene));
  describe('streams', () => streamLimits(scene));
  describe('requests', () => requestLimits(scene));
  describe('nodes and other instances', nodeLimits);
  describe('gateway', gatewayLimits);
  describe('files', fileLimits);
  describe('largest settings', settingLimits);
  describe('archives', archiveLimits);
  describe('derived fields', analysisLimits);
  describe('store', storeLimits);
});
