import type { FastifyReply } from 'fastify';
import type { Queries } from '../../model/schema/queries.js';
import type { ForwardingContext } from '../../read/tiers/forwarding-context.js';
import { HEADERS, marksIn } from '../../read/tiers/headers.js';
import { surveyHeader } from '../../read/tiers/tier-summary.js';
import { tieredQueries } from '../../read/tiers/tiered-queries.js';
import type { Tiers } from '../../read/tiers/tiers.js';
import { whileAwaited } from './while-awaited.js';

const TRAIL = HEADERS.trail.toLowerCase();
const PATIENCE = HEADERS.patience.toLowerCase();

/** Answers one request. The headers that another instance needs go on refusals too, but to nobody else. */
export function withHandover(
  local: Queries,
  tiers: Tiers,
  reply: FastifyReply,
  answer: (queries: Queries) => Promise<unknown>,
): Promise<unknown> {
  const trail = reply.request.headers[TRAIL];
  if (trail === undefined && !tiers.hasInstances) return answer(local);
  return throughTiers(tiers, reply, marksIn(trail), (visit) => answer(tieredQueries(local, tiers, visit)));
}

async function throughTiers(
  tiers: Tiers,
  reply: FastifyReply,
  marks: readonly string[],
  answer: (visit: ForwardingContext) => Promise<unknown>,
): Promise<unknown> {
  const timeLeftMs = Number(reply.request.headers[PATIENCE]);
  const visit: ForwardingContext = {
    trail: new Set(marks),
    timeLeftMs: timeLeftMs > 0 ? timeLeftMs : undefined,
    whileAwaited: () => whileAwaited(reply),
  };
  try {
    const body = await answer(visit);
    // Another instance's answer stays text, because the route's schema would drop the fields of a newer version.
    return visit.replyText ?? body;
  } finally {
    if (visit.servedBy) void reply.header(HEADERS.servedBy, visit.servedBy);
    if (marks.length > 0) {
      void reply.header(HEADERS.chain, await tiers.chain()).header(HEADERS.trail, [...visit.trail].join(','));
      if (visit.subject) void reply.header(HEADERS.subject, visit.subject);
      if (visit.survey) void reply.header(HEADERS.survey, surveyHeader(visit.survey));
    }
  }
}
