// Node's module hooks for the runner: TypeScript through swc, and fresh test modules for each test file.
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { transformSync } from '@swc/core';

const urlOf = (path) => new URL(path, import.meta.url).href;
const RUNNER = urlOf('index.js');
const GLOBALS = urlOf('globals.js');
const TEST_FOLDERS = [urlOf('../../'), urlOf('../../../integration/')];

const compiled = new Map();

export async function resolve(specifier, context, nextResolve) {
  const { parentURL } = context;
  const resolved = await nextResolve(sourceOf(specifier, parentURL), context);
  // Helpers register hooks as they load, so they inherit the query that makes their test file's copy.
  const isOfTests = resolved.url !== RUNNER && TEST_FOLDERS.some((folder) => resolved.url.startsWith(folder));
  return isOfTests && parentURL ? { ...resolved, url: resolved.url + new URL(parentURL).search } : resolved;
}

function sourceOf(specifier, parentURL) {
  if (specifier === '@jest/globals') return GLOBALS;
  if (!/^\.\.?\/.*\.js$/.test(specifier) || parentURL.includes('/node_modules/')) return specifier;
  const typeScript = specifier.replace(/js$/, 'ts');
  return existsSync(new URL(typeScript, parentURL)) ? typeScript : specifier;
}

export function load(url, context, nextLoad) {
  if (!new URL(url).pathname.endsWith('.ts')) return nextLoad(url, context);
  const filename = fileURLToPath(url);
  if (!compiled.has(filename)) compiled.set(filename, compile(filename));
  return { format: 'module', source: compiled.get(filename), shortCircuit: true };
}

function compile(filename) {
  return transformSync(readFileSync(filename, 'utf8'), {
    filename,
    swcrc: false,
    sourceMaps: 'inline',
    inlineSourcesContent: false,
    jsc: { target: 'es2023' },
  }).code;
}
