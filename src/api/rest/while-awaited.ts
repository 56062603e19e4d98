import type { FastifyReply } from 'fastify';

/** Aborts when the client leaves. */
export function whileAwaited({ raw }: FastifyReply): AbortSignal {
  const controller = new AbortController();
  if (raw.destroyed) controller.abort();
  raw.once('close', () => controller.abort());
  return controller.signal;
}
