import { rangeCauseOf, statusesOf, type ErrorCode, type TxErrorsError } from '../../base/errors.js';
import type { ErrorBody } from './bodies.js';

/** An error as REST, streams and `--json` give it. */
export function errorBody(error: TxErrorsError): ErrorBody & { reason: ErrorCode } {
  const cause = rangeCauseOf(error);
  return {
    code: statusesOf(error).http,
    reason: error.code,
    ...(cause && { cause }),
    ...(error.uncertain && { uncertain: true }),
    message: error.message,
  };
}
