// fastify with one route and a fixed body.
import Fastify from 'fastify';
import { options, printAddressOf } from './options.js';

const body = JSON.stringify('x'.repeat(options.bytes - 2));
const app = Fastify();
app.get('/v1/blocks/:block/transaction_errors/:transaction', (_request, reply) => {
  reply.type('application/json; charset=utf-8').send(body);
});
await app.listen({ host: '127.0.0.1', port: 0 });
printAddressOf(app.server);
