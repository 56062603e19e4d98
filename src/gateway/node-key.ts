import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { Logger } from '../base/logger.js';
import { AccessHeaders } from '../nodes/access-headers.js';
import { grpcStatusOfHttp, refusesAccess } from '../nodes/rpc/call-error.js';
import { decompress } from './compression.js';
import { readUpTo } from './read-up-to.js';

const REFUSED = "the Access node refuses the gateway's key; its operator must check --access-header";
const WITHHELD = "the Access node's text is withheld, because it may repeat the gateway's key";
const MAX_ERROR_BYTES = 2 ** 16;

/**
 * Sends `--access-header` with callers' requests, and keeps it out of the replies, where an error may repeat it.
 * The same goes for the path of `--access-rest-url`, where some hosts want their key.
 */
export class NodeKey {
  private hasWarned = false;

  private constructor(
    private readonly key: AccessHeaders,
    private readonly logger: Logger,
    private readonly pathParts: readonly string[],
  ) {}

  static of(headers = new AccessHeaders(), logger: Logger, prefix = ''): NodeKey | undefined {
    // Only a long segment counts by itself, because a word such as "flow" is in many errors.
    const pathParts = prefix ? [`${prefix}/`, ...(prefix.match(/[^/]{16,}/g) ?? [])] : [];
    return headers.isEmpty && !prefix ? undefined : new NodeKey(headers, logger, pathParts);
  }

  /** They replace a caller's own of the same names. The reply to TRACE is a copy of the request. */
  headersFor(method: unknown): Readonly<Record<string, string>> {
    return /^TRAC[EK]$/i.test(String(method)) ? {} : this.key.values;
  }

  /** Cleans a gRPC reply's headers or trailers in place. */
  screenMetadata(headers: IncomingHttpHeaders, raw: string[]): void {
    const isRefusal = refusesAccess(Number(headers['grpc-status']));
    for (let at = raw.length - 2; at >= 0; at -= 2) {
      const [name = '', value = ''] = raw.slice(at, at + 2);
      if (/^(:status|content-type|grpc-status)$/.test(name)) continue;
      const text = name.endsWith('-bin') ? Buffer.from(value, 'base64').toString('latin1') : value;
      if (!isRefusal && !this.key.areIn(text)) continue;
      raw.splice(at, 2);
      delete headers[name];
      if (name === 'grpc-message') headers[name] = WITHHELD;
    }
    if (isRefusal) headers['grpc-message'] = this.refused();
  }

  /** The gRPC status that stands for a reply that is not gRPC, such as a front's error page. */
  statusInPlaceOf(headers: IncomingHttpHeaders): IncomingHttpHeaders | undefined {
    const http = Number(headers[':status']);
    if (http === 200 && headers['content-type']?.startsWith('application/grpc')) return undefined;
    const code = grpcStatusOfHttp(http);
    const message = refusesAccess(code) ? this.refused() : `no gRPC reply, but HTTP status ${http}`;
    return { 'grpc-status': String(code), 'grpc-message': message };
  }

  /** Cleans an HTTP reply's headers in place. */
  screenHeaders(reply: IncomingMessage): void {
    const { rawHeaders: raw } = reply;
    for (let at = raw.length - 2; at >= 0; at -= 2) if (this.isIn(raw[at + 1] ?? '')) raw.splice(at, 2);
    if (this.isIn(reply.statusMessage ?? '')) reply.statusMessage = undefined;
  }

  /** The reply to pass on. The body of an error is read first, and replaced unless it is free of the key. */
  async screenReply(reply: IncomingMessage): Promise<IncomingMessage> {
    const { statusCode: code = 502, headers } = reply;
    this.screenHeaders(reply);
    if (code < 300) return reply;
    const isRefusal = !this.key.isEmpty && (code === 401 || code === 403);
    const body = isRefusal ? undefined : await readUpTo(reply, MAX_ERROR_BYTES).catch(() => undefined);
    const encoding = body?.length ? headers['content-encoding'] : undefined;
    const text = body && (await decompress(body, encoding ?? 'identity', MAX_ERROR_BYTES));
    const { statusMessage, rawHeaders } = reply;
    if (body && text && !this.isIn(text.toString()))
      return replyOf(body, { statusCode: code, statusMessage, headers, rawHeaders });
    reply.destroy();
    return replyOf(Buffer.from(JSON.stringify({ code, message: isRefusal ? this.refused() : WITHHELD })), {
      statusCode: code,
      headers: {},
      rawHeaders: [
        ...['Content-Type', 'application/json; charset=UTF-8', 'Access-Control-Allow-Origin', '*'],
        ...rawHeaders.filter((_item, at) =>
          /^(location|retry-after)$/i.test(rawHeaders[at - (at % 2)] ?? ''),
        ),
      ],
    });
  }

  private isIn(text: string): boolean {
    return this.key.areIn(text) || this.pathParts.some((part) => text.includes(part));
  }

  private refused(): string {
    if (!this.hasWarned) this.logger.warn({}, REFUSED);
    this.hasWarned = true;
    return REFUSED;
  }
}

function replyOf(body: Buffer, head: Partial<IncomingMessage>): IncomingMessage {
  return Object.assign(Readable.from([body], { objectMode: false }), head) as IncomingMessage;
}
