// Usage: node fcl-client.js <REST URL> <transaction id>
// Waits for the transaction with the real FCL, and prints how that ended and what was requested.
import { subscribe } from 'node:diagnostics_channel';
import { Socket } from 'node:net';

const [url, transactionId] = process.argv.slice(2);
const { hostname, port } = new URL(url);
const requests = [];

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const [target] = args.flat();
  if (target.host !== hostname || String(target.port) !== port) {
    process.stderr.write(`FCL tried to reach ${target.host}:${target.port}\n`);
    process.exit(3);
  }
  return connect.apply(this, args);
};
subscribe('http.client.request.start', ({ request }) => requests.push(request.path));
subscribe('undici:request:create', ({ request }) => requests.push(request.path));

const fcl = await import('@onflow/fcl');
fcl.config({ 'accessNode.api': url });
const outcome = await fcl
  .tx(transactionId)
  .onceSealed()
  .then(
    ({ statusString }) => ({ statusString }),
    ({ message, code, type }) => ({ message, code, type }),
  );
process.stdout.write(`\n${JSON.stringify({ ...outcome, requests })}\n`, () => process.exit(0));
