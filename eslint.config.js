import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { ROOMS } from './scripts/rooms.js';

function forbidImports(files, rooms) {
  const patterns = [
    {
      regex: `^(\\./|(\\.\\./)+)(${rooms.join('|')})/`,
      message: 'Imports point up the table in docs/architecture.md, and only the demo imports devnet/.',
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
  { files: ['src/cli/commands/demo.ts'], rules: { 'no-restricted-imports': 'off' } },
];

const NOT_FOR_BROWSERS = ROOMS.filter((room) => !['base', 'analysis', 'schema'].includes(room));

// The page's tsconfig has no Node types, which keeps the impure parts of base/ out.
const browserImports = {
  files: ['src/web/**/*.{ts,tsx}'],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${NOT_FOR_BROWSERS.join('|')})/`,
            message: 'The page imports only from base/, analysis/ and schema/.',
          },
          {
            regex: '^(\\.\\./)+schema/',
            allowTypeImports: true,
            message: 'The page takes only types from schema/.',
          },
        ],
      },
    ],
  },
};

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
  browserImports,
);
