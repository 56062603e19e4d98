import type { FastifyInstance } from 'fastify';
import { invalidArgument } from '../../../base/errors.js';
import { ErrorBody } from '../../../model/schema/bodies.js';
import { isForAnotherServer, type ServerIdentity } from '../../expected-server.js';
import { onWebSocket, type UpgradeHandler } from '../../upgrades.js';
import { serializerCompiler } from '../json-route.js';
import type { StreamEndpoint } from './endpoint.js';

const PATH = /^\/v1\/stream\/?(?:\?|$)/;

export function addStreamRoute(
  app: FastifyInstance,
  endpoint: StreamEndpoint,
  identity: ServerIdentity,
): void {
  const schema = {
    summary: 'Follow failures or blocks, from any point in history into the present',
    description:
      'A WebSocket. Send one request, such as `{"start_from": -100}`; docs/streams.md has the rest.',
    tags: ['history'],
    response: { 400: ErrorBody },
  };
  app.get('/v1/stream', { schema, serializerCompiler }, () => {
    throw invalidArgument(
      '/v1/stream is a WebSocket, but this request has no Upgrade header; a proxy must pass that and Connection on',
    );
  });
  app.addHook('onReady', (done) => {
    // A host program may serve WebSockets of its own. Node would give each upgrade to its listeners and to ours.
    const ofHost = app.server.listeners('upgrade') as UpgradeHandler[];
    const toHost: UpgradeHandler = (...request) =>
      ofHost.forEach((listener) => listener.apply(app.server, request));
    app.server.removeAllListeners('upgrade');
    onWebSocket(app.server, (request) => {
      // Without a handler it becomes a plain request, and is refused as one.
      if (isForAnotherServer(request, identity)) return undefined;
      return PATH.test(request.url ?? '') ? endpoint.upgrade : ofHost.length > 0 ? toHost : undefined;
    });
    done();
  });
  app.addHook('preClose', () => endpoint.close());
}
