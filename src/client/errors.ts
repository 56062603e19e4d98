import { TxErrorsError, type ErrorCode, type RangeCause } from '../base/errors.js';
import { isObject } from '../base/json.js';
import type { ErrorBody, GapBody } from '../model/schema/bodies.js';
import { formatRangeBodies } from '../model/schema/ranges.js';

const TRANSIENT: readonly ErrorCode[] = [
  'unreachable',
  'unavailable',
  'rate_limited',
  'too_slow',
  'write_failed',
];

/** Says whether asking again may help. */
export function isRetryable(error: unknown): boolean {
  return error instanceof TxErrorsError && TRANSIENT.includes(error.code);
}

/** The server's own refusal. `code` is its reason, even one that is newer than this client. */
export class RefusalError extends TxErrorsError {
  /** The HTTP status. */
  readonly status: number;
  /** It is set only with `out_of_range`. */
  declare readonly cause?: RangeCause;

  constructor(
    { code, reason, cause, uncertain, message }: ErrorBody,
    /** The wait that `Retry-After` asked for, if there was one. */
    readonly retryAfterMs?: number,
  ) {
    // The type lists the reasons that are known, which is what callers can branch on.
    super(reason as ErrorCode, message, cause && { cause, uncertain });
    this.status = code;
  }
}

/** A listing has ended, but could not see some heights. */
export class IncompleteError extends TxErrorsError {
  constructor(readonly incomplete: GapBody[]) {
    super(
      'incomplete',
      `heights ${formatRangeBodies(incomplete)} are not complete, so the list may lack some; pass onIncomplete to accept that`,
    );
  }
}

export function isErrorBody(body: unknown): body is ErrorBody {
  return isObject(body) && typeof body.reason === 'string' && typeof body.message === 'string';
}
