import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { ROOMS } from './scripts/rooms.js';

function forbidImports(files, rooms) {
  const patterns = [
    {
      regex: `^(\\./|(\\.\\./)+)(${rooms.join('|')})/`,
      message:
        'Imports point up the table in docs/contributing/architecture.md, and only the demo imports devnet/.',
    },
  ];
  return { files: [files], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

const importDirection = [
  ...ROOMS.map((room, position) => {
    const later = ROOMS.slice(position + 1);
    return forbidImports(`src/${room}/**`, room === 'devnet' ? later : [...later, 'devnet']);
  }),
  forbidImports('src/index.ts', ['devnet', 'cli']),
  { files: ['src/cli/commands/demo.ts', 'src/cli/demo/**'], rules: { 'no-restricted-imports': 'off' } },
];

// The page's tsconfig covers the client too and has no Node types, which keeps the impure parts of base/ out.
function browserImports(room, allowed) {
  const others = ROOMS.filter((other) => other !== room && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+(${others.join('|')})/`,
      message: `${room}/ runs in browsers, and imports only from ${allowed.join('/, ')}/.`,
    },
    {
      regex: '^(\\.\\./)+model/schema/(?!ranges\\.js$)',
      allowTypeImports: true,
      message: `${room}/ takes only types from model/schema/, and the helpers of ranges.ts.`,
    },
  ];
  return {
    files: [`src/${room}/**/*.{ts,tsx}`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
}

export default defineConfig(
  { ignores: ['dist/', '.cache/'] },
  { languageOptions: { globals: globals.node } },
  js.configs.recommended,
  tseslint.configs.recommended,

  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-non-null-assertion': 'error',
      // Naming a field beside a rest pattern is how it is left out.
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  importDirection,
  browserImports('client', ['base', 'analysis', 'model']),
  browserImports('web', ['base', 'analysis', 'model', 'client']),
);
