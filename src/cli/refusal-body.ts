import { statusesOf, TxErrorsError } from '../base/errors.js';
import type { ErrorBody } from '../model/schema/bodies.js';
import { errorBody } from '../model/schema/error-body.js';

/** What `--json` prints of an error: its REST body, if it is one that exits with status 1. */
export function refusalBody(error: unknown): ErrorBody | undefined {
  return error instanceof TxErrorsError && statusesOf(error).exit === 1 ? errorBody(error) : undefined;
}
