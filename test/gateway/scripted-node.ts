// A bare HTTP/2 server and client on either side of the gRPC gateway, so that a test decides every frame.
import { connect, createServer } from 'node:http2';
import { grpcGatewayTo } from '../../integration/support/gateway.js';
import { onCleanup } from '../support/cleanup.js';
import { listenLocally } from '../support/listen.js';
import { framed } from './protobuf.js';

export const RESULT = '/flow.access.AccessAPI/GetTransactionResult';
export const STATUSES = '/flow.access.AccessAPI/SendAndSubscribeTransactionStatuses';
export const UNKNOWN = '/flow.future.API/Anything';
export const GRPC = { ':status': 200, 'content-type': 'application/grpc' };
const OK = { 'grpc-status': '0' };
export const NOTHING = framed(Buffer.alloc(0));
export const ignore = () => undefined;

export function begin(stream, headers = {}, trailers = OK) {
  stream.respond({ ...GRPC, ...headers }, { waitForTrailers: true, sendDate: false });
  return stream.on('wantTrailers', () => stream.sendTrailers(trailers));
}

export const replying = (body, headers) => (stream) => begin(stream.resume(), headers).end(body);

export async function startNode(handle, options = {}, port = 0) {
  const node = { handle, calls: [], sessions: [] };
  const server = createServer({ maxSessionMemory: 1000, ...options });
  server.on('session', (session) => node.sessions.push(session));
  server.on('stream', (stream, headers, _flags, raw) => {
    node.calls.push({ stream: stream.on('error', ignore), headers, raw });
    node.handle(stream, headers);
  });
  return Object.assign(node, await listenLocally(server, port));
}

export function callerOf({ url }) {
  const session = connect(url, { maxSessionMemory: 1000 }).on('error', ignore);
  onCleanup(() => session.destroy());
  const open = (path, headers = {}) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      ...headers,
    });
    const seen = { chunks: [] };
    stream.on('response', (head, flags) =>
      Object.assign(seen, { headers: { ...head }, isHeadOnly: flags % 2 === 1 }),
    );
    stream.on('trailers', (trailers, _flags, raw) => Object.assign(seen, { trailers, rawTrailers: raw }));
    stream.on('data', (chunk) => seen.chunks.push(chunk)).on('error', ignore);
    const done = new Promise((resolve) => stream.on('close', resolve)).then(() => ({
      ...seen,
      body: Buffer.concat(seen.chunks),
      status: (seen.trailers ?? seen.headers)?.['grpc-status'],
      rstCode: stream.rstCode,
    }));
    return { stream, seen, done };
  };
  const call = (path, headers, request = NOTHING) => {
    const { stream, done } = open(path, headers);
    stream.end(request);
    return done;
  };
  return { session, open, call };
}

export async function setUp(handle, options, nodeOptions) {
  const node = await startNode(handle, nodeOptions);
  const gateway = await grpcGatewayTo(node.port, options);
  return { node, gateway, ...callerOf(gateway) };
}
