import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { ignoreError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';
import { AccessHeaders } from '../nodes/access-headers.js';
import { grpcStatusOfHttp, refusesAccess } from '../nodes/rpc/call-error.js';
import { decompress } from './compression.js';
import { readUpTo } from './read-up-to.js';
import { errorReply, type Reply } from './rest/replies.js';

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

  /** These replace a caller's headers of the same names. TRACE gets none, because its reply repeats the request. */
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

  /** Leaves out each header of an HTTP reply that repeats the key. */
  redactHeaders(headers: IncomingHttpHeaders): IncomingHttpHeaders {
    return Object.fromEntries(Object.entries(headers).filter(([, value]) => !this.isIn(String(value))));
  }

  /** Gives the reply to pass on. The body of an error is read first, and replaced unless it is free of the key. */
  async redactReply({ status, statusText, headers, body }: Reply): Promise<Reply> {
    const head = {
      status,
      statusText: this.isIn(statusText ?? '') ? undefined : statusText,
      headers: this.redactHeaders(headers),
    };
    if (status < 300) return { ...head, body };
    const isRefusal = !this.key.isEmpty && (status === 401 || status === 403);
    const bytes = isRefusal ? undefined : await readUpTo(body, MAX_ERROR_BYTES).catch(ignoreError);
    const encoding = bytes?.length ? headers['content-encoding'] : undefined;
    const text = bytes && (await decompress(bytes, encoding ?? 'identity', MAX_ERROR_BYTES));
    if (bytes && text && !this.isIn(text.toString())) return { ...head, body: Readable.from(bytes) };
    body.destroy();
    const kept = Object.entries(head.headers).filter(
      ([name]) => name === 'location' || name === 'retry-after',
    );
    return errorReply(
      { code: status, message: isRefusal ? this.refused() : WITHHELD },
      Object.fromEntries(kept),
    );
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
