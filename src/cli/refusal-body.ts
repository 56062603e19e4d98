import { statusesOf, TxErrorsError } from '../base/errors.js';
import type { ErrorBody } from '../schema/bodies.js';

/** What `--json` prints of an error: its REST body, if it is one that exits with status 1. */
export function refusalBody(error: unknown): ErrorBody | undefined {
  if (!(error instanceof TxErrorsError)) return undefined;
  const { exit, http } = statusesOf(error);
  return exit === 1 ? { code: http, reason: error.code, message: error.message } : undefined;
}
