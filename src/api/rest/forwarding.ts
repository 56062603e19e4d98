import type { Queries } from '../../model/schema/queries.js';
import { HEADERS, trailIn } from '../../read/tiers/headers.js';
import { summaryHeader } from '../../read/tiers/tier-summary.js';
import type { ForwardingContext, Tiers } from '../../read/tiers/tiers.js';
import { disconnectSignal } from '../listener.js';
import type { Arguments, Handler } from './json-route.js';

const TRAIL = HEADERS.trail.toLowerCase();
const TIMEOUT = HEADERS.timeout.toLowerCase();

export interface LookupSources {
  readonly queriesFor: (forwarding?: ForwardingContext) => Queries;
  readonly tiers: Tiers;
}

/**
 * Gives the handler of a lookup, which goes on to other instances if this one cannot answer. A caller that is itself
 * an instance gets the headers of the forwarding protocol, with an error too.
 */
export function lookupHandler(
  { queriesFor, tiers }: LookupSources,
  answer: (queries: Queries, args: Arguments) => Promise<unknown>,
): Handler {
  const local = queriesFor();
  return async (args, reply) => {
    const { headers } = reply.request;
    if (headers[TRAIL] === undefined && !tiers.hasInstances) return answer(local, args);
    const forwardedBy = trailIn(headers[TRAIL]);
    const timeLeftMs = Number(headers[TIMEOUT]);
    const forwarding: ForwardingContext = {
      trail: new Set(forwardedBy),
      timeLeftMs: timeLeftMs > 0 ? timeLeftMs : undefined,
      disconnectSignal: () => disconnectSignal(reply.raw),
    };
    try {
      const body = await answer(queriesFor(forwarding), args);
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
  };
}
