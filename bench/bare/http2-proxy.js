// Passes each call's headers, bytes and trailers on, unread. It knows nothing of errors or back pressure.
import { connect, createServer } from 'node:http2';
import { options, printAddressOf } from './options.js';

// Without `endStream`, Node adds that to a copy, for which V8 makes a new hidden class every time.
const BODY_FOLLOWS = { endStream: false, waitForTrailers: true, sendDate: false };

const node = connect(`http://${options.to}`);
const server = createServer().on('stream', (caller, headers) => {
  const call = node.request(headers);
  let trailers;
  caller.on('data', (chunk) => call.write(chunk)).on('end', () => call.end());
  caller.on('wantTrailers', () => caller.sendTrailers(trailers));
  call.on('response', (replyHeaders) => caller.respond(replyHeaders, BODY_FOLLOWS));
  call.on('trailers', (received) => (trailers = received));
  call.on('data', (chunk) => caller.write(chunk)).on('end', () => caller.end());
});
server.listen(0, '127.0.0.1', () => printAddressOf(server));
