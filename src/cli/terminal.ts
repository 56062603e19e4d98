import { printable } from '../base/text.js';

/** Results go to stdout. Whatever a stranger wrote stays text. */
export function print(text = ''): void {
  process.stdout.write(`${printable(text)}\n`);
}

export function printJson(body: unknown): void {
  print(JSON.stringify(body, null, 2));
}

/** For text that is safe already. Waits for a slow reader; false if it has left. */
export function write(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}

/** Errors and remarks go to stderr. */
export function complain(message: string): void {
  process.stderr.write(`flow-tx-errors: ${printable(message)}\n`);
}
