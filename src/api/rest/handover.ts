import type { FastifyReply } from 'fastify';
import { HEADERS, marksIn } from '../tiers/headers.js';
import type { Tiers } from '../tiers/tiers.js';
import type { Visit } from '../tiers/visit.js';
import { whileAwaited } from './while-awaited.js';

/** Answers one request through the tiers. The headers that another instance needs go on refusals too. */
export async function withHandover(
  tiers: Tiers,
  reply: FastifyReply,
  answer: (visit: Visit) => Promise<unknown>,
): Promise<unknown> {
  const { headers } = reply.request;
  const marks = marksIn(headers[HEADERS.trail.toLowerCase()]);
  const patienceMs = Number(headers[HEADERS.patience.toLowerCase()]);
  const visit: Visit = {
    trail: new Set(marks),
    patienceMs: patienceMs > 0 ? patienceMs : undefined,
    whileAwaited: () => whileAwaited(reply),
  };
  try {
    const body = await answer(visit);
    if (visit.replyText === undefined) return body;
    // As text, because the route's schema would drop the fields of a newer version.
    void reply.type('application/json; charset=utf-8');
    return visit.replyText;
  } finally {
    void reply.header(HEADERS.chain, await tiers.chain());
    if (visit.subject) void reply.header(HEADERS.subject, visit.subject);
    if (visit.servedBy) void reply.header(HEADERS.servedBy, visit.servedBy);
    if (marks.length > 0) void reply.header(HEADERS.trail, [...visit.trail].join(','));
  }
}
