import type { FastifyReply } from 'fastify';
import type { Queries } from '../../model/schema/queries.js';
import type { ForwardingContext } from '../../read/tiers/forwarding-context.js';
import { HEADERS, marksIn } from '../../read/tiers/headers.js';
import { surveyHeader } from '../../read/tiers/tier-summary.js';
import { tieredQueries } from '../../read/tiers/tiered-queries.js';
import type { Tiers } from '../../read/tiers/tiers.js';
import { disconnectSignal } from './json-route.js';

const TRAIL = HEADERS.trail.toLowerCase();
const TIMEOUT = HEADERS.patience.toLowerCase();

/**
 * Answers one lookup, and forwards it to other instances if this one cannot. A caller that is itself an instance
 * gets the headers of the forwarding protocol, with an error too.
 */
export function withForwarding(
  local: Queries,
  tiers: Tiers,
  reply: FastifyReply,
  answer: (queries: Queries) => Promise<unknown>,
): Promise<unknown> {
  const trail = reply.request.headers[TRAIL];
  if (trail === undefined && !tiers.hasInstances) return answer(local);
  return throughTiers(tiers, reply, marksIn(trail), (forwarding) =>
    answer(tieredQueries(local, tiers, forwarding)),
  );
}

async function throughTiers(
  tiers: Tiers,
  reply: FastifyReply,
  marks: readonly string[],
  answer: (forwarding: ForwardingContext) => Promise<unknown>,
): Promise<unknown> {
  const timeLeftMs = Number(reply.request.headers[TIMEOUT]);
  const forwarding: ForwardingContext = {
    trail: new Set(marks),
    timeLeftMs: timeLeftMs > 0 ? timeLeftMs : undefined,
    whileAwaited: () => disconnectSignal(reply),
  };
  try {
    const body = await answer(forwarding);
    // Another instance's answer stays text, because the route's schema would drop the fields of a newer version.
    return forwarding.replyText ?? body;
  } finally {
    if (forwarding.servedBy) void reply.header(HEADERS.servedBy, forwarding.servedBy);
    if (marks.length > 0) {
      void reply
        .header(HEADERS.chain, await tiers.chain())
        .header(HEADERS.trail, [...forwarding.trail].join(','));
      if (forwarding.subject) void reply.header(HEADERS.subject, forwarding.subject);
      if (forwarding.survey) void reply.header(HEADERS.survey, surveyHeader(forwarding.survey));
    }
  }
}
