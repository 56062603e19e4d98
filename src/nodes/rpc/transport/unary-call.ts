import type { ClientHttp2Session } from 'node:http2';
import { status as Status } from '@grpc/grpc-js';
import { whenAborted } from '../../../base/abort.js';
import { formatDuration } from '../../../base/quantities.js';
import { CallError, callErrorFrom, noConnection } from '../call-error.js';
import { Exchange, type Request } from './exchange.js';
import type { Link } from './link.js';
import type { Links } from './links.js';

/** One request and its one reply. The timeout covers the wait for a link too. */
export class UnaryCall<Reply> {
  private readonly timer: NodeJS.Timeout;
  private link: Link | undefined;
  private exchange: Exchange<Reply> | undefined;
  private isRepeat = false;
  private isOver = false;
  private readonly stopListening: () => void;

  constructor(
    private readonly links: Links,
    private readonly request: Request<Reply> & { readonly timeoutMs: number },
    signal: AbortSignal,
    private readonly settle: { resolve(reply: Promise<Reply>): void; reject(error: CallError): void },
  ) {
    this.timer = setTimeout(() => this.timeOut(), request.timeoutMs);
    this.stopListening = whenAborted(signal, () => this.cancel());
    this.start();
  }

  private start(): void {
    const link = (this.link = this.links.working());
    if (!link) return this.cancel();
    if (link.session) return this.send(link.session);
    link.ready
      .then((session) => this.isOver || this.send(session))
      .catch((error: unknown) => this.fail(noConnection(this.request.method, error)));
  }

  private send(session: ClientHttp2Session): void {
    const exchange = (this.exchange = new Exchange(session, this.request));
    let frame: Buffer | undefined;
    exchange.stream.on('data', (chunk: Buffer) => {
      if (frame) return this.fail(exchange.invalid('it has more than one message'));
      exchange.receive(chunk);
      frame = exchange.take();
    });
    exchange.stream.on('close', () => {
      // Node holds on to a closed stream until the next full collection, and so to all that its listeners reach.
      exchange.stream.removeAllListeners();
      this.conclude(exchange, frame ?? exchange.take());
    });
  }

  private conclude(exchange: Exchange<Reply>, frame: Buffer | undefined): void {
    if (this.isOver) return;
    if (exchange.wasTurnedAway && !this.isRepeat) {
      this.isRepeat = true;
      return this.start();
    }
    const failure = exchange.failure();
    // A missing message must never pass for an empty one, which would say that nothing failed.
    if (failure || !frame) return this.fail(failure ?? exchange.invalid('it has no message'));
    this.end(undefined);
    this.settle.resolve(exchange.decode(frame));
  }

  private cancel(): void {
    this.fail(new CallError('cancelled'));
  }

  private timeOut(): void {
    const { method, timeoutMs } = this.request;
    const details = `no reply within ${formatDuration(timeoutMs)}`;
    this.fail(callErrorFrom(method, { code: Status.DEADLINE_EXCEEDED, details }));
  }

  private fail(failure: CallError): void {
    if (this.isOver) return;
    this.end(failure);
    this.exchange?.cancel();
    this.settle.reject(failure);
  }

  private end(failure: CallError | undefined): void {
    this.isOver = true;
    clearTimeout(this.timer);
    this.stopListening();
    if (this.link) this.links.noteEnd(this.link, failure);
  }
}
