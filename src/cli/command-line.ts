import { statusesOf, TxErrorsError } from '../base/errors.js';
import { parseArguments } from './arguments.js';
import { complain, print } from './terminal.js';

/** Runs one command line, and gives its exit status. */
export async function runCommandLine(args: string[], environment: NodeJS.ProcessEnv): Promise<number> {
  try {
    const parsed = await parseArguments(args, environment);
    if ('text' in parsed) {
      print(parsed.text);
      return 0;
    }
    for (const warning of parsed.warnings) complain(`warning: ${warning}`);
    return await (await parsed.command.load()).run(parsed.invocation);
  } catch (error) {
    if (!(error instanceof TxErrorsError)) throw error;
    complain(error.message);
    return statusesOf(error).exit;
  }
}
