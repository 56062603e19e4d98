import { describe, expect, it } from '@jest/globals';
import { sharedBySuite } from '../test/support/cleanup.js';
import { analysisRows, archiveRows, storeRows } from './limits/data.js';
import { adminRows, fileRows, settingRows } from './limits/operator.js';
import { gatewayRows, nodeRows } from './limits/peers.js';
import { requestRows, streamRows } from './limits/requests.js';
import { ROWS, testedRows } from './limits/table.js';
import { ADMIN } from './support/admin.js';
import { serve, startNetwork } from './support/network.js';

describe('the edges of docs/limits.md', () => {
  // The rows that leave a node hanging come last of those that need it.
  const scene = sharedBySuite(async () => {
    const net = await startNetwork({ blocks: 2, executionNodes: 1 });
    const server = await serve(net, { ...ADMIN, accessClientTimeout: '1h', executionClientTimeout: '1h' });
    await server.completeUpTo(net.chain.sealedHeight);
    return { net, server };
  });

  describe('admin listener', () => adminRows(scene));
  describe('streams', () => streamRows(scene));
  describe('requests', () => requestRows(scene));
  describe('nodes and other instances', nodeRows);
  describe('gateway', gatewayRows);
  describe('files', fileRows);
  describe('largest settings', settingRows);
  describe('archives', archiveRows);
  describe('derived fields', analysisRows);
  describe('store', storeRows);

  it('are all tested', () => {
    expect(testedRows.toSorted()).toEqual(ROWS.map(([what]) => what).sort());
  });
});
