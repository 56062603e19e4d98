import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { clientAddress } from '../../src/api/clients/client-address.js';
import { TokenBuckets, MAX_ADDRESSES } from '../../src/api/clients/token-buckets.js';
import { parseArguments } from '../../src/cli/arguments.js';
import { layerFrom, resolveConfig } from '../../src/config/resolve.js';

const trustOf = (trustProxy) => resolveConfig([layerFrom([['trustProxy', trustProxy]], 'config')]).trustProxy;
const nameOf = (trust, peer, forwardedFor) => clientAddress({ peer, forwardedFor }, trustOf(trust));

describe("a client's address", () => {
  it.each([
    [undefined, '127.0.0.1', '192.0.2.1', '127.0.0.1'],
    ['false', '127.0.0.1', '192.0.2.1', '127.0.0.1'],
    ['10.0.0.1', '10.0.0.2', '192.0.2.1', '10.0.0.2'],
    ['10.0.0.1', '10.0.0.1', undefined, '10.0.0.1'],
    ['10.0.0.1', '::ffff:10.0.0.1', '198.51.100.7, 192.0.2.1', '192.0.2.1'],
    ['10.0.0.0/8, Loopback', '::1', '198.51.100.7,192.0.2.1 , 10.1.2.3', '192.0.2.1'],
    [['private', '2001:db8::/32'], '2001:db8::1', ['192.0.2.1', '192.168.0.1'], '192.0.2.1'],
    ['private', 'fe80::1%br-0', '192.0.2.1', '192.0.2.1'],
    ['loopback', '127.0.0.1', '192.0.2.1:50123', '192.0.2.1'],
    ['loopback', '127.0.0.1', '::FFFF:c000:201', '192.0.2.1'],
    ['loopback', '127.0.0.1', '[2001:DB8:0:7::1]:443', '2001:db8:0:7::/64'],
    ['loopback', '127.0.0.1', '192.0.2.1, unknown', '127.0.0.1'],
    ['loopback', '127.0.0.1', '192.0.2.1,', '127.0.0.1'],
    [true, '172.17.0.1', '198.51.100.7, 10.0.0.9', '10.0.0.9'],
    [true, '192.0.2.1', '198.51.100.7', '192.0.2.1'],
    [undefined, '2001:db8:0:7:1:2:3:4', undefined, '2001:db8:0:7::/64'],
    [undefined, '::ffff:192.0.2.1', undefined, '192.0.2.1'],
    ['loopback', undefined, '192.0.2.1', 'unknown'],
  ])('with --trust-proxy %j, from %s for %j, is %s', (trust, peer, forwardedFor, name) => {
    expect(nameOf(trust, peer, forwardedFor)).toBe(name);
  });

  it('owes nothing to what the client has put in the header, and no entry makes it throw', () => {
    const entry = fc.oneof(fc.ipV4(), fc.ipV4Extended(), fc.ipV6(), fc.string(), fc.constant('10.0.0.1'));
    const trusts = [true, '10.0.0.0/8'].map(trustOf);
    const property = fc.property(fc.array(entry), fc.constantFrom(...trusts), (forged, trust) => {
      const from = (entries) => clientAddress({ peer: '10.0.0.1', forwardedFor: entries.join() }, trust);
      expect(from([...forged, '192.0.2.1'])).toBe('192.0.2.1');
      expect(from(forged)).toMatch(/^([\d.]+|[\da-f:]+\/64)$/);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it.each([
    ['2', 'but has "2"'],
    ['010.0.0.1', 'but has "010.0.0.1"'],
    ['proxy.example', 'but has "proxy.example"'],
    ['10.0.0.0/33', 'but has "10.0.0.0/33"'],
    ['true,10.0.0.1', 'takes true alone'],
    ['0.0.0.0/0', 'would let every client choose its address'],
    ['::/0', 'would let every client choose its address'],
  ])('is not taken from a proxy named %s', (text, message) => {
    expect(() => trustOf(text)).toThrow(message);
  });

  it.each([
    [['--trust-proxy'], '192.0.2.1'],
    [['--trust-proxy', '--historic'], '192.0.2.1'],
    [['--trust-proxy', '::1', '--trust-proxy', '127.0.0.1'], '192.0.2.1'],
    [['--no-trust-proxy'], '127.0.0.1'],
    // As a script gives it whose variable is not set.
    [['--trust-proxy', ''], '127.0.0.1'],
    [['--trust-proxy='], '127.0.0.1'],
  ])('after %j is %s', async (flags, name) => {
    const { trustProxy } = (await parseArguments(['serve', ...flags], {})).invocation.config;
    expect(clientAddress({ peer: '127.0.0.1', forwardedFor: '192.0.2.1' }, trustProxy)).toBe(name);
  });
});

describe('a budget', () => {
  const budgetsOf = (perSecond) => {
    const clock = { ms: 0, now: () => clock.ms };
    const budgets = new TokenBuckets(perSecond, clock);
    const admitted = (tries, address = 'a') =>
      Array.from({ length: tries }).filter(() => budgets.spend(address) === 0).length;
    return { clock, budgets, admitted };
  };

  it("holds a second's worth however long it was idle, and is not charged for refusals", () => {
    const { clock, admitted } = budgetsOf(30);
    expect([admitted(100), admitted(100, 'b')]).toEqual([30, 30]);
    clock.ms += 100;
    expect(admitted(100)).toBe(3);
    clock.ms += 3_600_000;
    expect(admitted(100)).toBe(30);
  });

  it('of less than one a second says how long to wait', () => {
    const { clock, budgets } = budgetsOf(0.25);
    expect([budgets.spend('a'), budgets.spend('a')]).toEqual([0, 4]);
    clock.ms += 3000;
    expect(budgets.spend('a')).toBe(1);
    clock.ms += 1000;
    expect(budgets.spend('a')).toBe(0);
  });

  it('is forgotten past the most addresses, the longest silent first', () => {
    const { budgets, admitted } = budgetsOf(1);
    for (let address = 0; address < MAX_ADDRESSES; address++) budgets.spend(String(address));
    expect(admitted(1, '0')).toBe(0);
    budgets.spend('one more');
    expect([admitted(1, '0'), admitted(1, '1')]).toEqual([0, 1]);
  });
});
