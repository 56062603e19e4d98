import { invalidArgument, TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { checkPositive } from './check-positive.js';
import { WaitingLine } from './waiting-line.js';

export interface ClientOptions {
  /** The server's REST address, with any path prefix. In a browser it may be relative to the page. */
  readonly url: string | URL;
  /** The time limit of each REST request, its body included. */
  readonly timeoutMs?: number;
  /** How long reads wait while the server refuses all with 429 and `Retry-After`; 0 to fail at once. */
  readonly rateLimitWaitMs?: number;
  /** For a proxy that wants credentials. Browsers send none with a stream. */
  readonly headers?: Readonly<Record<string, string>>;
  /** What errors call `url`, such as `--server`. */
  readonly urlLabel?: string;
}

/** How the command line connects, so that it can use a proxy. */
export interface Transport {
  readonly fetch?: typeof fetch;
  /** An agent of `node:http`, for streams. */
  readonly agent?: object;
}

/** Longer than a server may take: it waits out a rate limit, and then for its Access node. */
const TIMEOUT_MS = 120_000;
const RATE_LIMIT_WAIT_MS = 15_000;

/** Where a server is, and how to say that it did not speak. */
export class Endpoint {
  readonly base: URL;
  readonly timeoutMs: number;
  readonly line: WaitingLine;
  readonly headers: Readonly<Record<string, string>>;
  private readonly label: string;

  constructor(
    {
      url,
      timeoutMs = TIMEOUT_MS,
      rateLimitWaitMs = RATE_LIMIT_WAIT_MS,
      headers = {},
      urlLabel = 'url',
    }: ClientOptions,
    readonly transport: Transport = {},
  ) {
    this.base = baseOf(url, urlLabel);
    this.timeoutMs = checkPositive(timeoutMs, 'timeoutMs');
    this.line = new WaitingLine(
      rateLimitWaitMs === 0 ? 0 : checkPositive(rateLimitWaitMs, 'rateLimitWaitMs'),
    );
    this.headers = headers;
    this.label = urlLabel;
  }

  unreachable(problem: string, cause?: unknown): TxErrorsError {
    const remedy = `check that ${this.label} is the address of a running flow-tx-errors`;
    return new TxErrorsError('unreachable', `${problem}; ${remedy}`, { cause });
  }
}

function baseOf(given: string | URL | undefined, label: string): URL {
  const page = (globalThis as { location?: { href: string } }).location?.href;
  const text = String(given).replace(/^ws/i, 'http');
  const url = given !== undefined && URL.canParse(text, page) ? new URL(text, page) : undefined;
  if (url?.username || url?.password)
    throw invalidArgument(`${label} must not hold a user name or password; send them in headers`);
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
    throw invalidArgument(
      `${label} must be a URL such as http://127.0.0.1:8071, but is ${quote(given?.toString())}`,
    );
  return new URL(`${url.origin}${url.pathname.replace(/\/*$/, '/')}`);
}
