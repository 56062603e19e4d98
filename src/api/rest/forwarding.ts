import type { FastifyReply } from 'fastify';
import { HEADERS, trailIn } from '../../read/tiers/headers.js';
import { summaryHeader } from '../../read/tiers/tier-summary.js';
import type { ForwardingContext, Tiers } from '../../read/tiers/tiers.js';
import { disconnectSignal } from './json-route.js';

const TRAIL = HEADERS.trail.toLowerCase();
const TIMEOUT = HEADERS.timeout.toLowerCase();

/**
 * Answers one lookup, and forwards it to other instances if this one cannot. A caller that is itself an instance
 * gets the headers of the forwarding protocol, with an error too.
 */
export function withForwarding(
  tiers: Tiers,
  reply: FastifyReply,
  answer: (forwarding?: ForwardingContext) => Promise<unknown>,
): Promise<unknown> {
  const trail = reply.request.headers[TRAIL];
  if (trail === undefined && !tiers.hasInstances) return answer();
  return throughTiers(tiers, reply, trailIn(trail), answer);
}

async function throughTiers(
  tiers: Tiers,
  reply: FastifyReply,
  forwardedBy: readonly string[],
  answer: (forwarding: ForwardingContext) => Promise<unknown>,
): Promise<unknown> {
  const timeLeftMs = Number(reply.request.headers[TIMEOUT]);
  const forwarding: ForwardingContext = {
    trail: new Set(forwardedBy),
    timeLeftMs: timeLeftMs > 0 ? timeLeftMs : undefined,
    disconnectSignal: () => disconnectSignal(reply),
  };
  try {
    const body = await answer(forwarding);
    // Another instance's answer stays text, because the route's schema would drop the fields of a newer version.
    return forwarding.replyText ?? body;
  } finally {
    if (forwarding.servedBy) void reply.header(HEADERS.servedBy, forwarding.servedBy);
    if (forwardedBy.length > 0) {
      void reply
        .header(HEADERS.chain, await tiers.chain())
        .header(HEADERS.trail, [...forwarding.trail].join(','));
      if (forwarding.subject) void reply.header(HEADERS.subject, forwarding.subject);
      if (forwarding.summary) void reply.header(HEADERS.summary, summaryHeader(forwarding.summary));
    }
  }
}
