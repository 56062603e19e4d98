// Installs the package outside the checkout, in each way that docs/operating.md gives, and uses it there.
// It needs git and the npm registry, takes minutes, and leaves the checkout as it is.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { before, describe, it } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { checkDemo, withDemo } from './package-check/demo.js';
import { run, scratchFolder } from './package-check/scratch.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
const clone = scratchFolder('clone');
const tarball = join(clone, `${manifest.name}-${manifest.version}.tgz`);
const gitUrl = `git+${pathToFileURL(clone)}`;

describe('the package', () => {
  before(async () => {
    await commitWorkingTree();
    await run(clone, 'npm', 'ci', '--include=dev');
    assert(!existsSync(join(clone, 'dist')), '`npm ci` has built, so make would build twice');
    await run(clone, 'npm', 'pack');
  });

  describeProject('a tarball', tarball);
  describeProject('a git URL', gitUrl);

  it('runs the demo when it is packed from a git URL, and installed with --global', async () => {
    const prefix = scratchFolder('global');
    await run(prefix, 'npm', 'pack', gitUrl);
    await run(prefix, 'npm', 'install', '--global', '--prefix', prefix, `./${basename(tarball)}`);
    await withDemo(join(prefix, 'bin', manifest.name), checkDemo);
  });
});

/** So that the git URL has what is not committed yet, too. */
async function commitWorkingTree() {
  const listed = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of listed.split('\0').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(clone, file));
  const author = ['-c', 'user.name=check', '-c', 'user.email=check@example.invalid'];
  await run(clone, 'git', 'init');
  await run(clone, 'git', 'add', '--all');
  await run(clone, 'git', ...author, 'commit', '--no-gpg-sign', '--message', 'The working tree');
}

function describeProject(source, spec) {
  describe(`in a project, from ${source}`, () => {
    const project = scratchFolder('project');
    const home = join(project, 'node_modules', manifest.name);

    before(async () => {
      mkdirSync(join(project, 'uses'));
      cpSync(join(ROOT, 'scripts/package-check/consumer'), join(project, 'uses'), { recursive: true });
      writeFileSync(join(project, 'package.json'), '{ "type": "module", "private": true }');
      await run(project, 'npm', 'install', spec);
    });

    it('runs the demo with its page, and the library and the client', () =>
      withDemo(join(project, 'node_modules/.bin', manifest.name), async (demo) => {
        await checkDemo(demo);
        await run(project, process.execPath, 'uses/run.js', demo.url);
      }));

    it('has types that a strict project compiles, and that refuse wrong uses', async () => {
      const tsc = [join(clone, 'node_modules/typescript/bin/tsc'), '--noEmit', '--strict'];
      await run(
        project,
        process.execPath,
        ...tsc,
        '--module',
        'nodenext',
        'uses/library.ts',
        'uses/client.ts',
      );
      // As a page's bundler sees it, with no types of Node.
      const forBrowsers = ['--module', 'esnext', '--moduleResolution', 'bundler', '--lib', 'es2022,dom'];
      const files = await run(
        project,
        process.execPath,
        ...tsc,
        ...forBrowsers,
        '--listFiles',
        'uses/client.ts',
      );
      assert.doesNotMatch(files, /@types\/node/);
    });

    // Overrides do not reach a consumer. Naming each as a dependency too makes npm pick that version.
    it('gets the versions that are held back for Node 20', () => {
      const { packages } = JSON.parse(readFileSync(join(project, 'package-lock.json'), 'utf8'));
      for (const [name, version] of Object.entries(manifest.overrides)) {
        const copies = Object.keys(packages).filter((path) => path.endsWith(`node_modules/${name}`));
        assert.deepEqual([name, ...copies.map((path) => packages[path].version)], [name, version]);
      }
    });

    it('holds every file that its manual links to', () => {
      const pages = [
        'README.md',
        'flags.md',
        'CHANGELOG.md',
        ...readdirSync(join(home, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
      ];
      const targets = pages
        .filter((page) => page.endsWith('.md'))
        .flatMap((page) =>
          [...readFileSync(join(home, page), 'utf8').matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) =>
            join(dirname(page), target),
          ),
        );
      assert(targets.includes('docs/api.md'));
      assert.deepEqual(
        targets.filter((target) => !existsSync(join(home, target))),
        [],
      );
    });
  });
}
