import { invalidArgument, TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { RateLimitQueue } from './rate-limit-queue.js';

export interface ClientOptions {
  /** The server's REST address, with any path prefix. In a browser it may be relative to the page. */
  readonly url: string | URL;
  /** The time limit of each REST request, its body included. */
  readonly timeoutMs?: number;
  /** How long reads wait while the server refuses all with 429 and `Retry-After`; 0 to fail at once. */
  readonly rateLimitWaitMs?: number;
  /** Headers for a proxy that wants credentials. Browsers send none with a stream. */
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

/** This is longer than a server may take, which waits out a rate limit, and then for its Access node. */
const TIMEOUT_MS = 120_000;
const RATE_LIMIT_WAIT_MS = 15_000;

/** A server's address, with the settings that all requests to it share. */
export class Endpoint {
  readonly base: URL;
  readonly timeoutMs: number;
  readonly queue: RateLimitQueue;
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
    this.queue = new RateLimitQueue(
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

/** A timer that is set for longer fires at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Checks an option that is a time, a size or a count. `Infinity` becomes the longest time that a timer takes. */
export function checkPositive(value: number, name: string): number {
  if (typeof value === 'number' && value > 0) return Math.min(value, MAX_TIMER_MS);
  throw invalidArgument(`${name} must be a number above 0, but is ${quote(value)}`);
}
