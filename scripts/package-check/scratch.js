import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

const COMMAND_LIMIT_MS = 15 * 60_000;

const top = mkdtempSync(join(tmpdir(), 'flow-tx-errors-package-'));
process.on('exit', () => rmSync(top, { recursive: true, force: true }));
process.on('SIGINT', () => process.exit(130));

/** An empty folder outside the checkout, which lasts until this process ends. */
export const scratchFolder = (name) => mkdtempSync(join(top, `${name}-`));

/** Without the service's own settings, and without what would lead git back to the checkout. */
export const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(FLOW_TX_ERRORS_|GIT_(DIR|INDEX_FILE|WORK_TREE)$)/.test(name),
    ),
  ),
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

/** Gives the command's output. If it fails, the error holds all that it printed. */
export async function run(cwd, program, ...args) {
  const options = { cwd, env, timeout: COMMAND_LIMIT_MS, maxBuffer: 2 ** 26 };
  try {
    return (await promisify(execFile)(program, args, options)).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
  }
}
