import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect, it } from '@jest/globals';
import { ROOMS } from '../scripts/rooms.js';
import { itSlow } from './support/programs.js';

it('has every folder of src/ in the order of rooms', () => {
  const folders = readdirSync('src', { withFileTypes: true }).filter((item) => item.isDirectory());
  expect(folders.map(({ name }) => name).sort()).toEqual([...ROOMS].sort());
});

itSlow('has the linter refuse an import that points down the order, or at the simulator', () => {
  const input = ['../../base/errors.js', '../../read/lookup/lookup.js', '../../devnet/index.js']
    .map((path) => `import '${path}';\n`)
    .join('');
  const args = [
    'node_modules/eslint/bin/eslint.js',
    '--format',
    'json',
    // The rule needs no types, and loading them takes long.
    '--config',
    'test/support/untyped-eslint.config.js',
    '--stdin',
    '--stdin-filename',
    'src/store/level/index.ts',
  ];
  const [{ messages }] = JSON.parse(spawnSync(process.execPath, args, { input, encoding: 'utf8' }).stdout);
  expect(messages.map(({ line, ruleId }) => [line, ruleId])).toEqual([
    [2, 'no-restricted-imports'],
    [3, 'no-restricted-imports'],
  ]);
});
