// Runs one command line after another, for warm-cli.ts.
import { runCommandLine } from '../../dist/cli/command-line.js';

process.on('message', async ({ args, cwd }) => {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    process[name].write = (text, ...rest) => {
      output[name] += text;
      rest.find((argument) => typeof argument === 'function')?.();
      return true;
    };
  }
  process.chdir(cwd);
  const code = await runCommandLine(args, {});
  for (const signal of ['SIGINT', 'SIGTERM']) process.removeAllListeners(signal);
  for (const name of ['stdout', 'stderr']) delete process[name].write;
  process.send({ code, ...output });
});
