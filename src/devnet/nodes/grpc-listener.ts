import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import {
  Server,
  ServerCredentials,
  status,
  type sendUnaryData,
  type ServerUnaryCall,
  type ServerWritableStream,
} from '@grpc/grpc-js';
import type { MethodDefinition, ServiceDefinition } from '@grpc/proto-loader';
import { messageOf } from '../../base/errors.js';
import type { Call } from './faults.js';
import { Refusal } from './refusal.js';

/** The sending side of a stream. `send` resolves when there is room for more. */
export interface Outlet {
  readonly signal: AbortSignal;
  send(message: object, stallTimeoutMs: number): Promise<void>;
}

/** A unary or a streaming method. Either throws a `Refusal` to answer with a status. */
export type GrpcMethod = { height?(request: object): number | undefined } & (
  { reply(request: object): object } | { stream(request: object, outlet: Outlet): Promise<void> }
);

export interface GrpcApi {
  readonly service: ServiceDefinition;
  readonly methods: Readonly<Record<string, GrpcMethod>>;
  /** False for a method that the node's version or configuration lacks. */
  serves(method: string): boolean;
}

/** One call that has arrived and is not yet answered. */
export interface Exchange {
  readonly call: Call;
  readonly path: string;
  readonly isStream: boolean;
  readonly metadata: Readonly<Record<string, unknown>>;
  /** Aborting it with a `Refusal` ends the call with that status. */
  readonly controller: AbortController;
  /** Gives the true reply, or runs the stream to its end and gives undefined. */
  readonly answer: () => Promise<object | undefined>;
}

/** Decides what becomes of a call. What it resolves to is sent as the last message. */
export type Receiver = (exchange: Exchange) => Promise<object | undefined>;

export interface Listener {
  readonly port: number;
  close(): Promise<void>;
}

export const CALLER_LEFT = new Refusal(status.CANCELLED, 'context canceled');

type UnaryCall = ServerUnaryCall<object, object>;
type StreamCall = ServerWritableStream<object, object>;

// Go leaves zero values off the wire, where protobufjs writes every field that it is given.
function withoutDefaults(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutDefaults);
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return value;
  const fields = Object.entries(value).filter(([, field]) =>
    Buffer.isBuffer(field) ? field.length > 0 : Boolean(field),
  );
  return Object.fromEntries(fields.map(([name, field]) => [name, withoutDefaults(field)]));
}

function serializer(definition: MethodDefinition<object, object>): (message: object) => Buffer {
  return (message) =>
    Buffer.isBuffer(message) ? message : definition.responseSerialize(withoutDefaults(message) as object);
}

function statusOf(error: unknown, signal: AbortSignal): { code: status; details: string } {
  const cause: unknown = signal.aborted ? signal.reason : error;
  return { code: cause instanceof Refusal ? cause.code : status.INTERNAL, details: messageOf(cause) };
}

function outletOf(call: StreamCall, controller: AbortController): Outlet {
  const { signal } = controller;
  return {
    signal,
    async send(message, stallTimeoutMs) {
      signal.throwIfAborted();
      if (call.write(message)) return;
      const giveUp = (): void =>
        controller.abort(new Refusal(status.DEADLINE_EXCEEDED, 'context deadline exceeded'));
      const timer = setTimeout(giveUp, stallTimeoutMs);
      try {
        await once(call, 'drain', { signal });
      } finally {
        clearTimeout(timer);
      }
    },
  };
}

/** Turns the calls of a grpc-js server into exchanges. */
class Dispatcher {
  readonly server = new Server({ 'grpc.enable_channelz': 0 });
  readonly #open = new Set<AbortController>();

  constructor(
    private readonly api: GrpcApi,
    private readonly receive: Receiver,
  ) {
    for (const [name, definition] of Object.entries(api.service)) {
      const method = api.methods[name];
      if (method) this.#register(name, definition, method);
    }
  }

  abortAll(): void {
    for (const controller of this.#open) controller.abort(CALLER_LEFT);
  }

  #register(name: string, definition: MethodDefinition<object, object>, method: GrpcMethod): void {
    const { path } = definition;
    const run = async (
      call: UnaryCall | StreamCall,
      controller: AbortController,
      answer: () => object | Promise<undefined>,
    ): Promise<object | undefined> => {
      this.#open.add(controller);
      call.once('cancelled', () => controller.abort(CALLER_LEFT));
      try {
        return await this.receive({
          call: { method: name, height: method.height?.(call.request) },
          path,
          isStream: 'stream' in method,
          metadata: call.metadata.getMap(),
          controller,
          answer: async () => {
            if (this.api.serves(name)) return await answer();
            throw new Refusal(
              status.UNIMPLEMENTED,
              `unknown method ${name} for service ${path.split('/')[1]}`,
            );
          },
        });
      } finally {
        this.#open.delete(controller);
      }
    };

    const handler =
      'stream' in method
        ? (call: StreamCall): void => {
            const controller = new AbortController();
            const outlet = outletOf(call, controller);
            run(call, controller, () => method.stream(call.request, outlet).then(() => undefined)).then(
              (last) => (last ? call.write(last, () => call.end()) : call.end()),
              (error) => call.emit('error', statusOf(error, controller.signal)),
            );
          }
        : (call: UnaryCall, respond: sendUnaryData<object>): void => {
            const controller = new AbortController();
            run(call, controller, () => method.reply(call.request)).then(
              (reply) => respond(null, reply),
              (error) => respond(statusOf(error, controller.signal)),
            );
          };
    this.server.addService(
      { [name]: { ...definition, responseSerialize: serializer(definition) } },
      { [name]: handler },
    );
  }
}

/** Serves `api` in plaintext. Port 0 takes a free one. */
export async function listen(host: string, port: number, api: GrpcApi, receive: Receiver): Promise<Listener> {
  const dispatcher = new Dispatcher(api, receive);
  // grpc-js sends GOAWAY even in a forced shutdown. Owning the sockets lets a node vanish instead.
  const injector = dispatcher.server.createConnectionInjector(ServerCredentials.createInsecure());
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
      dispatcher.abortAll();
      await closed;
      dispatcher.server.forceShutdown();
    },
  };
}
