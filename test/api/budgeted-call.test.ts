import { promisify } from 'node:util';
import { Client, credentials, Server, ServerCredentials } from '@grpc/grpc-js';
import { expect, it } from '@jest/globals';
import { BudgetedCall } from '../../src/api/grpc/budgeted-call.js';
import { ChunkedReply, ReplyBudget } from '../../src/api/replies/reply-budget.js';
import { onCleanup } from '../support/cleanup.js';
import { testContext } from '../support/context.js';

const same = (bytes) => bytes;

it('finds the private fields of grpc-js that it reads, and sends a reply in chunks through them', async () => {
  const budget = new ReplyBudget(testContext());
  const server = new Server({ interceptors: [(_method, call) => new BudgetedCall(call, budget)] });
  const reply = Buffer.alloc(1_000_000, 'reply');
  let found;
  const handle = (call, respond) => {
    found = BudgetedCall.of(call);
    respond(null, new ChunkedReply(reply));
  };
  server.register('/test/Get', handle, same, same, 'unary');
  const port = await promisify(server.bindAsync).call(
    server,
    '127.0.0.1:0',
    ServerCredentials.createInsecure(),
  );
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  onCleanup(() => (client.close(), server.forceShutdown()));

  const received = await promisify(client.makeUnaryRequest).call(
    client,
    '/test/Get',
    same,
    same,
    Buffer.alloc(0),
  );

  expect(found).toBeInstanceOf(BudgetedCall);
  expect(found.stream.constructor.name).toBe('ServerHttp2Stream');
  expect(received.equals(reply)).toBe(true);
});
