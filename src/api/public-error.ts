import { TxErrorsError } from '../base/errors.js';
import type { Logger } from '../base/logger.js';

/** What a caller may see of an error. A fault of our own goes to the log instead. */
export function publicError(error: unknown, logger: Logger): TxErrorsError {
  if (error instanceof TxErrorsError) return error;
  logger.error({ err: error }, 'a request failed unexpectedly');
  return new TxErrorsError('internal', "an unexpected error occurred; the server's log has the details");
}
