import { status as Status } from '@grpc/grpc-js';
import { describe, expect, it } from '@jest/globals';
import { callErrorFrom } from '../../src/nodes/rpc/call-error.js';

describe('a failed call', () => {
  it.each([
    [
      'RESOURCE_EXHAUSTED',
      '/flow.access.AccessAPI/Ping rate limit reached, please retry later.',
      'rate_limited',
    ],
    ['RESOURCE_EXHAUSTED', 'maximum number of streams reached', 'rate_limited'],
    ['RESOURCE_EXHAUSTED', 'Received message larger than max (5 vs 4)', 'oversized'],
    ['RESOURCE_EXHAUSTED', 'grpc: trying to send message larger than max (5 vs. 4)', 'oversized'],
    ['RESOURCE_EXHAUSTED', 'rate_limited: 10 requests a second', 'rate_limited'],
    ['UNAVAILABLE', 'unavailable', 'unreachable'],
    ['UNAVAILABLE', 'unavailable: block 7 is a placeholder', 'declined'],
    ['OUT_OF_RANGE', 'out_of_range: height 7 is outside this store', 'declined'],
    ['INTERNAL', 'not_failed: a reason under the wrong status', 'failed'],
    ['INTERNAL', 'internal: a fault', 'failed'],
  ])('with %s %j is %s', (name, details, kind) => {
    expect(callErrorFrom('Ping', { code: Status[name], details }).kind).toBe(kind);
  });

  it("keeps a node's details short and harmless", () => {
    const { message } = callErrorFrom('Ping', {
      code: Status.INTERNAL,
      details: `a\n\u001b[2J${'x'.repeat(10_000)}`,
    });
    expect(message).toMatch(/^Ping: INTERNAL: a \\u001b\[2Jx{1,300}\.\.\.$/);
  });
});
