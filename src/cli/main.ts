#!/usr/bin/env node
import { ignoreError } from '../base/errors.js';
import { runCommandLine } from './command-line.js';
import { limitHeapGrowth } from './heap-growth.js';
import { complain } from './terminal.js';

limitHeapGrowth();
// The gRPC server prints its own line for errors that are reported here anyway.
process.env.GRPC_VERBOSITY ??= 'NONE';
// A log on a full disk must not end the service, and there is nowhere left to report the error.
process.stderr.on('error', ignoreError);
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` may leave early, which is no error.
  if (error.code === 'EPIPE') return;
  complain(`could not write the output: ${error.message}`);
  process.exit(1);
});

const status = await runCommandLine(process.argv.slice(2), process.env);
// A socket to a silent node can outlive its calls, so the process ends once its output is written.
process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
