#!/usr/bin/env node
import { runCommandLine } from './command-line.js';
import { keepTicksFast } from './fast-ticks.js';

keepTicksFast();
// The gRPC server prints its own line for errors that are reported here anyway.
process.env.GRPC_VERBOSITY ??= 'NONE';
// A reader such as `head` may leave early, which is no error.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
}

const status = await runCommandLine(process.argv.slice(2), process.env);
// A socket to a silent node can outlive its calls, so the process ends once its output is written.
process.stdout.write('', () => process.stderr.write('', () => process.exit(status)));
