import { hasCode, statusesOf, TxErrorsError } from '../base/errors.js';
import { parseArguments } from './arguments.js';
import { findServer } from './find-server.js';
import { complain, print } from './terminal.js';

/** Runs one command line, and gives its exit status. */
export async function runCommandLine(args: string[], environment: NodeJS.ProcessEnv): Promise<number> {
  let whyNoServer: string | undefined;
  try {
    const parsed = await parseArguments(args, environment);
    if ('text' in parsed) {
      print(parsed.text);
      return 0;
    }
    for (const warning of parsed.warnings) complain(`warning: ${warning}`);
    const route = await findServer(parsed.command, parsed.invocation, parsed.saved);
    whyNoServer = route.whyNoServer;
    return await (await parsed.command.load()).run(route.invocation);
  } catch (error) {
    if (!(error instanceof TxErrorsError)) throw error;
    complain(error.message);
    if (whyNoServer && hasCode(error, 'store_locked', 'invalid_argument')) complain(`note: ${whyNoServer}`);
    return statusesOf(error).exit;
  }
}
