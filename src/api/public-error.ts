import { systemClock } from '../base/clock.js';
import { publicMessageOf, rangeCauseOf, TxErrorsError, type ErrorCode } from '../base/errors.js';
import type { Logger } from '../base/logger.js';

/** An outage fails every request, so each reason is logged only this often. */
const LOG_EVERY_MS = 10_000;

const loggedAt = new WeakMap<Logger, Partial<Record<ErrorCode, number>>>();

/** Gives the error that the operator is shown. The details of an unexpected one go to the log instead. */
export function operatorError(error: unknown, logger: Logger): TxErrorsError {
  if (error instanceof TxErrorsError) return error;
  logger.error({ err: error }, 'a request failed unexpectedly');
  return new TxErrorsError('internal', publicMessageOf(error));
}

/** Gives the error that a public listener may send. If that withholds the message, the message is logged. */
export function publicError(error: unknown, logger: Logger): TxErrorsError {
  const known = error instanceof TxErrorsError ? error : undefined;
  const message = publicMessageOf(error);
  if (known?.message === message) return known;
  const code = known?.code ?? 'internal';
  const times = loggedAt.get(logger) ?? {};
  if (systemClock.now() - (times[code] ?? -Infinity) >= LOG_EVERY_MS) {
    loggedAt.set(logger, { ...times, [code]: systemClock.now() });
    if (known) logger.warn({ reason: code, error: known.message }, 'requests are failing');
    else logger.error({ err: error }, 'a request failed unexpectedly');
  }
  return new TxErrorsError(code, message, {
    publicMessage: message,
    cause: known && rangeCauseOf(known),
    uncertain: known?.uncertain,
  });
}
