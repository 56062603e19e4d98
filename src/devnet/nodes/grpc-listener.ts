import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import {
  Server,
  ServerCredentials,
  status,
  type sendUnaryData,
  type ServerWritableStream,
} from '@grpc/grpc-js';
import type { ServiceDefinition } from '@grpc/proto-loader';
import { messageOf } from '../../base/errors.js';
import { Refusal } from './refusal.js';

/** A call that has arrived and is not yet answered. */
export interface OpenCall {
  readonly method: string;
  readonly path: string;
  readonly isStream: boolean;
  readonly request: object;
  readonly metadata: Readonly<Record<string, unknown>>;
  /** Aborting it with a `Refusal` ends the call with that status. */
  readonly controller: AbortController;
  /** Sends one message of a stream, and resolves when there is room for the next. */
  readonly send: (message: object, stallTimeoutMs: number) => Promise<void>;
}

/** Answers a call. What it resolves with is sent as the last message; a Buffer is sent raw. */
export type Receiver = (call: OpenCall) => Promise<object | undefined>;

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

export const CALLER_LEFT = new Refusal(status.CANCELLED, 'context canceled');

type ServerCall = ServerWritableStream<object, object>;

// Go leaves zero values off the wire, where protobufjs writes every field that it is given.
function withoutDefaults(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutDefaults);
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  const fields = Object.entries(value).filter(([, field]) =>
    Buffer.isBuffer(field) ? field.length > 0 : Boolean(field),
  );
  return Object.fromEntries(fields.map(([name, field]) => [name, withoutDefaults(field)]));
}

async function write(
  call: ServerCall,
  message: object,
  controller: AbortController,
  stallTimeoutMs: number,
): Promise<void> {
  controller.signal.throwIfAborted();
  if (call.write(message)) return;
  const stalled = new Refusal(status.DEADLINE_EXCEEDED, 'context deadline exceeded');
  const timer = setTimeout(() => controller.abort(stalled), stallTimeoutMs);
  await once(call, 'drain', { signal: controller.signal }).finally(() => clearTimeout(timer));
}

/** Makes a grpc-js handler for either kind of method. Only a unary call comes with `respond`. */
function handlerOf(method: string, path: string, receive: Receiver) {
  return (call: ServerCall, respond?: sendUnaryData<object>): void => {
    const controller = new AbortController();
    call.once('cancelled', () => controller.abort(CALLER_LEFT));
    receive({
      method,
      path,
      isStream: !respond,
      request: call.request,
      metadata: call.metadata.getMap(),
      controller,
      send: (message, stallTimeoutMs) => write(call, message, controller, stallTimeoutMs),
    }).then(
      (last) => {
        if (respond) respond(null, last);
        else if (last) call.write(last, () => call.end());
        else call.end();
      },
      (error: unknown) => {
        const cause: unknown = controller.signal.aborted ? controller.signal.reason : error;
        const code = cause instanceof Refusal ? cause.code : status.INTERNAL;
        if (respond) respond({ code, details: messageOf(cause) });
        else call.emit('error', { code, details: messageOf(cause) });
      },
    );
  };
}

/** Serves `service` in plaintext. Port 0 takes a free one. */
export async function listenGrpc(
  host: string,
  port: number,
  service: ServiceDefinition,
  receive: Receiver,
): Promise<Listener> {
  const server = new Server({ 'grpc.enable_channelz': 0 });
  for (const [name, method] of Object.entries(service)) {
    const responseSerialize = (message: object): Buffer =>
      Buffer.isBuffer(message) ? message : method.responseSerialize(withoutDefaults(message) as object);
    const handler = handlerOf(name, method.path, receive);
    server.addService({ [name]: { ...method, responseSerialize } }, { [name]: handler });
  }
  // grpc-js sends GOAWAY even in a forced shutdown. Owning the sockets lets a node vanish instead.
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const sockets = new Set<Socket>();
  const tcp = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    injector.injectConnection(socket);
  });
  await once(tcp.listen(port, host), 'listening');
  return {
    port: (tcp.address() as AddressInfo).port,
    async close() {
      const closed = once(tcp.close(), 'close');
      for (const socket of sockets) socket.destroy();
      await closed;
      server.forceShutdown();
    },
  };
}
