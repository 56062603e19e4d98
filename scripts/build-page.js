// Bundles src/web/ into dist/web/. esbuild checks no types; `tsc -p src/web` does.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

export async function buildPage() {
  const { metafile } = await build({
    entryPoints: {
      'page/page': 'src/web/main.tsx',
      'page/style': 'src/web/styles/index.css',
      index: 'src/web/index.html',
      'page/icon': 'src/web/icon.svg',
    },
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: 'dist/web',
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['chrome123', 'firefox121', 'safari17.5'],
    legalComments: 'none',
    metafile: true,
    logLevel: 'warning',
  });
  // What `browser` in package.json hides is listed too, but is not in the bundle.
  const bundled = Object.keys(metafile.inputs).filter((path) => !path.startsWith('(disabled):'));
  appendFileSync('dist/web/page/page.js', licenceNotices(bundled));
  for (const path of Object.keys(metafile.outputs)) writeFileSync(`${path}.gz`, gzipSync(readFileSync(path)));
}

function licenceNotices(inputs) {
  const packages = new Set(
    inputs.flatMap((path) => path.match(/^.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []),
  );
  const notice = (folder) =>
    `/*! ${folder.split('node_modules/').at(-1)}\n\n${readFileSync(`${folder}/LICENSE`, 'utf8')}*/\n`;
  return [...packages].map(notice).join('');
}
