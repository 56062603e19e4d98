import { statusesOf, TxErrorsError } from '../base/errors.js';
import { printable } from '../base/text.js';
import type { ErrorBody } from '../model/schema/bodies.js';
import { errorBody } from '../model/schema/error-body.js';

/** Prints a result to stdout, with control characters escaped. */
export function print(text = ''): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(body: unknown): void {
  print(JSON.stringify(body, null, 2));
}

/** Writes text that is already escaped, and waits for a slow reader. Resolves with false if the reader has left. */
export function write(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}

/** Prints an error or a note to stderr. */
export function complain(message: string): void {
  process.stderr.write(`flow-tx-errors: ${printable(message)}\n`);
}

/** Returns the REST body that `--json` prints for an error. Wrong use, which exits with status 2, has none. */
export function jsonErrorBody(error: unknown): ErrorBody | undefined {
  return error instanceof TxErrorsError && statusesOf(error).exit === 1 ? errorBody(error) : undefined;
}
