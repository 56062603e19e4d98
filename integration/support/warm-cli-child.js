// Runs one command line after another, for warm-cli.ts.
import { runCommandLine } from '../../dist/cli/command-line.js';

process.on('message', async ({ args, cwd, variables }) => {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    process[name].write = (text, ...rest) => {
      output[name] += text;
      rest.find((argument) => typeof argument === 'function')?.();
      return true;
    };
  }
  process.chdir(cwd);
  Object.assign(process.env, variables);
  const code = await runCommandLine(args, variables);
  for (const name of Object.keys(variables)) delete process.env[name];
  for (const signal of ['SIGINT', 'SIGTERM']) process.removeAllListeners(signal);
  for (const name of ['stdout', 'stderr']) delete process[name].write;
  process.send({ code, ...output });
});
