import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { FastifyInstance } from 'fastify';
import { TxErrorsError } from '../../base/errors.js';

// By way of the package's root, so that it is the same folder from src/ and from dist/.
const FOLDER = new URL('../../../dist/web/', import.meta.url);

const FILES = [
  { url: '/', name: 'index.html', type: 'text/html; charset=utf-8' },
  { url: '/page/page.js', name: 'page.js', type: 'text/javascript; charset=utf-8' },
  { url: '/page/style.css', name: 'style.css', type: 'text/css; charset=utf-8' },
  { url: '/page/icon.svg', name: 'icon.svg', type: 'image/svg+xml' },
];

/** Strangers write the messages, so the browser is told to refuse any string as markup or script. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  // This covers a WebSocket to the same host and port, and no other.
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'self'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ');

interface BuiltFile {
  readonly plain: Buffer;
  readonly gzipped: Buffer;
  readonly etag: string;
}

/** Serves the page at `/`. Each file is read when it is first asked for. */
export function addPageRoutes(app: FastifyInstance): void {
  for (const { url, name, type } of FILES) {
    let file: BuiltFile | undefined;
    app.get(url, { schema: { hide: true } }, async ({ headers }, reply) => {
      file ??= await readBuiltFile(name);
      void reply.headers({
        'cache-control': 'no-cache',
        'content-security-policy': CONTENT_SECURITY_POLICY,
        'referrer-policy': 'no-referrer',
        etag: `W/${file.etag}`,
        vary: 'accept-encoding',
      });
      if (headers['if-none-match']?.includes(file.etag)) return reply.code(304).send();
      if (!acceptsGzip(headers['accept-encoding'])) return reply.type(type).send(file.plain);
      return reply.type(type).header('content-encoding', 'gzip').send(file.gzipped);
    });
  }
}

function acceptsGzip(header = ''): boolean {
  return /\bgzip\b(?!\s*;\s*q=0(?!\.\d*[1-9]))/i.test(header);
}

async function readBuiltFile(name: string): Promise<BuiltFile> {
  const plain = await readFile(new URL(name, FOLDER)).catch((cause: unknown) => {
    throw new TxErrorsError('unavailable', `dist/web/${name} cannot be read; run "npm run build"`, { cause });
  });
  const etag = `"${createHash('sha256').update(plain).digest('base64url').slice(0, 22)}"`;
  return { plain, gzipped: await promisify(gzip)(plain), etag };
}
