import type { ClientHttp2Stream, IncomingHttpHeaders } from 'node:http2';
import type { experimental, Metadata } from '@grpc/grpc-js';

/** Private fields of grpc-js, whose version package.json pins. If they move, every reply is refused. */
interface Wire {
  readonly httpStatusCode?: number;
  readonly http2Stream?: ClientHttp2Stream;
  readonly decoder?: { readonly readState: number };
}
type CallLayers = { child?: { child?: Wire } };

const BETWEEN_MESSAGES = 0;

/**
 * Looks at what grpc-js overlooks in a reply: it takes an empty status for OK, and ignores half a message at
 * the end. Five zero bytes are a valid empty list, so a broken reply could otherwise say that nothing failed.
 */
export class ReplyCheck {
  readonly isGrpc: boolean;
  private readonly wire: Wire | undefined;
  private status: unknown;

  /** Make it when the reply's headers arrive. */
  constructor(call: experimental.CallStream, headers: Metadata) {
    this.wire = (call as CallLayers).child?.child;
    const { httpStatusCode, http2Stream: stream } = this.wire ?? {};
    this.isGrpc = httpStatusCode === 200 && /^application\/grpc/.test(String(headers.get('content-type')));
    stream?.on('trailers', (trailers: IncomingHttpHeaders) => (this.status = trailers['grpc-status']));
    // Node keeps a closed stream until the next full collection, and with it all that its listeners reach.
    stream?.on('close', () => stream.removeAllListeners());
  }

  /** Whether a reply that grpc-js has ended with OK has really ended so. */
  get isWhole(): boolean {
    return this.isGrpc && this.status === '0' && this.wire?.decoder?.readState === BETWEEN_MESSAGES;
  }
}
