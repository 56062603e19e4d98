import { expect, it } from '@jest/globals';
import { cannotListen } from '../../src/api/listener.js';
import { statusesOf } from '../../src/base/errors.js';

it.each([
  ['listen EADDRINUSE: address already in use', 1],
  ['listen EADDRNOTAVAIL: address not available', 1],
  ['getaddrinfo EAI_AGAIN here', 1],
  ['No address added out of total 1 resolved errors: [listen EADDRNOTAVAIL: address not available]', 1],
  ['Name resolution failed for target dns:here:80', 1],
  ['listen EACCES: permission denied', 2],
  ['No address added out of total 1 resolved errors: [listen EACCES: permission denied]', 2],
  ['getaddrinfo ENOTFOUND here', 2],
])('a listener that meets %j exits %i', (message, exit) => {
  const error = cannotListen('--rpc-addr', { host: 'here', port: 80 }, new Error(message));

  expect(statusesOf(error).exit).toBe(exit);
  expect(error.message).toMatch(/here:80.*--rpc-addr/);
});
