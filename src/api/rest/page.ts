import fastifyStatic from '@fastify/static';
import type { FastifyInstance } from 'fastify';

// The path goes through the package's root, so that it names the same folder from src/ and from dist/.
const FOLDER = new URL('../../../dist/web/', import.meta.url);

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

/** Serves the page at `/`. The build has put a gzipped copy beside each file. */
export async function addPageRoutes(app: FastifyInstance): Promise<void> {
  await app.register(fastifyStatic, {
    root: FOLDER,
    preCompressed: true,
    globIgnore: ['**/*.gz'],
    // Each file gets a route of its own, and replies get no helper, so that a host may use this plugin too.
    wildcard: false,
    decorateReply: false,
    setHeaders: (reply) =>
      void reply.headers({
        'cache-control': 'no-cache',
        'content-security-policy': CONTENT_SECURITY_POLICY,
        'referrer-policy': 'no-referrer',
      }),
  });
}
