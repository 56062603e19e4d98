import { hasCode } from '../../base/errors.js';
import { requestJson } from '../../client/http.js';
import { areIndexersSilent } from '../../client/indexers.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import { formatRangeBodies } from '../../model/schema/ranges.js';
import type { Invocation } from '../invocation.js';
import { adminEndpoint } from '../remote.js';
import { formatStatus } from '../status-lines.js';
import { complain, print, printJson } from '../terminal.js';
import { withQueries } from '../with-queries.js';

export function run(invocation: Invocation): Promise<number> {
  const { json, check, server } = invocation.config;
  return withQueries(invocation, async (queries) => {
    const status = await queries.status().catch((error: unknown) => {
      // The public listener is tried first, so that it never gets the token.
      if (!server || !hasCode(error, 'unknown_route', 'unauthorized')) throw error;
      return requestJson<StatusBody>(adminEndpoint(server, invocation.config), 'admin/status', 'ranges');
    });
    if (json) printJson(status);
    else print(formatStatus(status));
    const shortfalls = check ? shortfallsOf(status) : [];
    shortfalls.forEach(complain);
    return shortfalls.length > 0 ? 1 : 0;
  });
}

/** Lag is among them, as missing heights at the top of the range. */
function shortfallsOf(status: StatusBody): string[] {
  const { problem, ranges, intended_range: intended, mode } = status;
  const shortfalls = problem ? [problem] : [];
  if (!intended && mode !== 'on_demand') shortfalls.push('nothing has been indexed yet');
  if (areIndexersSilent(status)) shortfalls.push('no indexer is alive, or this is a replica that lags');
  if (ranges.missing.length > 0) shortfalls.push(`missing heights: ${formatRangeBodies(ranges.missing)}`);
  if (ranges.placeholder.length > 0)
    shortfalls.push(`placeholder heights: ${formatRangeBodies(ranges.placeholder)}`);
  return shortfalls;
}
