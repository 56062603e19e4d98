import { describe, expect, it } from '@jest/globals';
import { startProxy } from '../../integration/support/proxy.js';
import { proxyFor, tunnel } from '../../src/base/proxy.js';

const ALL = { http_proxy: 'http://c', https_proxy: 'http://b', grpc_proxy: 'http://a' };
const node = (host = 'node.test', scheme = 'grpc') => ({ scheme, host, port: 9000 });

describe('a proxy', () => {
  it.each([
    [{}, 'grpc', undefined],
    [ALL, 'grpc', 'a'],
    [ALL, 'https', 'b'],
    [ALL, 'http', 'c'],
    [{ ...ALL, https_proxy: ' HTTP://b ', grpc_proxy: '' }, 'grpc', 'b'],
    [{ HTTP_PROXY: 'c:3128' }, 'https', 'c:3128'],
    [{ https_proxy: 'http://b' }, 'http', undefined],
    [{ ...ALL, no_proxy: '*', no_grpc_proxy: 'other' }, 'grpc', 'a'],
    [{ ...ALL, no_grpc_proxy: '*' }, 'https', 'b'],
  ])('of %j for %s is %s', (environment, scheme, expected) => {
    expect(proxyFor(node('node.test', scheme), environment)?.url.host).toBe(expected);
  });

  it.each([
    ['other, .TEST', 'node.test', true],
    ['other test', 'node.test', true],
    ['de.test,,', 'node.test', false],
    ['*', 'node.test', true],
    ['node.test:9000', 'node.test', true],
    ['node.test:900', 'node.test', false],
    ['[::1]:9000', '::1', true],
    ['::1', '::1', true],
    ['127.0.0.0/24', '127.0.0.9', true],
    ['127.0.0.0/24,::1/128,127.0.0.0/,127.0.0.0/99,x/1', '127.0.1.9', false],
  ])('with NO_PROXY %j is left out for %s: %s', (NO_PROXY, host, isLeftOut) => {
    expect(proxyFor(node(host), { ...ALL, NO_PROXY }) === undefined).toBe(isLeftOut);
  });

  it.each([
    ['far.test', 'http', 'localhost', false],
    ['far.test', 'https', '::1', false],
    ['far.test', 'grpc', '127.0.0.1', true],
    ['127.0.0.1:3128', 'http', '127.0.0.1', true],
  ])('at %s is asked for %s to %s: %s', (http_proxy, scheme, host, isAsked) => {
    expect(proxyFor(node(host, scheme), { http_proxy }) !== undefined).toBe(isAsked);
  });

  it('of another kind is refused, without showing its password', () => {
    expect(() => proxyFor(node(), { https_proxy: 'socks5://me:secret@a' })).toThrow(
      /^https_proxy (?!.*(secret|@)).*http:\/\/host:port$/,
    );
  });

  it('is given its login without the percent-encoding, and an IPv6 address in brackets', async () => {
    const proxy = await startProxy('me:p@ss%');
    const target = { scheme: 'grpc', host: '::1', port: proxy.port };
    const named = proxyFor(target, proxy.envWith('me:p%40ss%'));
    (await tunnel(named, target, new AbortController().signal)).destroy();
    expect(proxy.asked).toEqual([`[::1]:${proxy.port}`]);
  });
});
