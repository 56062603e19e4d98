// Compiles src/ into a clean dist/, bundles the page, and makes the command executable.
import { spawnSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { buildPage } from './build-page.js';

rmSync('dist', { recursive: true, force: true });
// First, because make takes dist/cli/main.js as the sign of a finished build.
await buildPage();
const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio: 'inherit' });
if (status !== 0) process.exit(1);
chmodSync('dist/cli/main.js', 0o755);
