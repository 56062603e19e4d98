import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { afterAll } from '@jest/globals';
import { launch } from '../support/process.js';

let project;

afterAll(() => project && rmSync(project, { recursive: true, force: true }));

/** A project with the packed package, and of its dependencies only those that the client runs. */
export function installed() {
  if (project) return project;
  project = mkdtempSync(join(tmpdir(), 'flow-tx-errors-test-'));
  const home = join(project, 'node_modules/flow-tx-errors');
  mkdirSync(home, { recursive: true });
  const pack = [
    'pack',
    '--ignore-scripts',
    '--silent',
    '--no-update-notifier',
    '--pack-destination',
    project,
  ];
  const file = execFileSync('npm', pack, { encoding: 'utf8' }).trim();
  execFileSync('tar', ['-xzf', join(project, file), '-C', home, '--strip-components=1']);
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
  for (const name of ['ws', '@noble/hashes']) link(name);
  return project;
}

/** Gives a function that takes the link away again. */
export function link(name) {
  const path = join(project, 'node_modules', name);
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(resolve('node_modules', name), path);
  return () => rmSync(path);
}

export const runInstalled = (script) =>
  launch(process.execPath, ['--input-type=module', '-e', script], { cwd: installed() });
