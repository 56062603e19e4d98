#!/usr/bin/env node
import { ERROR_STATUSES, TxErrorsError } from '../base/errors.js';
import { parseArguments } from './arguments.js';
import { complain, print } from './terminal.js';

async function main(): Promise<number> {
  try {
    const parsed = await parseArguments(process.argv.slice(2), process.env);
    if ('text' in parsed) {
      print(parsed.text);
      return 0;
    }
    for (const warning of parsed.warnings) complain(`warning: ${warning}`);
    return await (await parsed.command.load()).run(parsed.invocation);
  } catch (error) {
    if (!(error instanceof TxErrorsError)) throw error;
    complain(error.message);
    return ERROR_STATUSES[error.code].exit;
  }
}

// grpc-js prints its own line for errors that are reported here anyway.
process.env.GRPC_VERBOSITY ??= 'NONE';
// A reader such as `head` may leave early, which is no error.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

const status = await main();
// A socket to a silent node can outlive its channel, so the process ends once its output is written.
process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
