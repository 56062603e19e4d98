import { counted } from '../../base/text.js';
import type { StatusBody } from '../../client/index.js';
import { areIndexersSilent } from '../../client/body-helpers.js';
import { rangesIn } from '../../model/schema/ranges.js';

export interface Health {
  readonly tone: 'good' | 'warn' | 'bad' | 'plain';
  readonly label: string;
}

/** Blocks are always being sealed, so a few at the tip are no cause for alarm. */
export const BLOCKS_IN_FLIGHT = 20;

export function isStarting({ mode, sealed_height: sealed }: StatusBody): boolean {
  return sealed === null && (mode === 'indexing' || mode === 'on_demand');
}

/** Gives the server's most important problem or, if it has none, its mode. */
export function healthOf(status: StatusBody): Health {
  const { mode, execution_nodes: nodes, placeholder_blocks: placeholders } = status;
  const inFlightFrom = mode === 'indexing' ? Number(status.sealed_height) - BLOCKS_IN_FLIGHT : Infinity;
  const isBehind = rangesIn(status.ranges.missing).some(({ from }) => from <= inFlightFrom);
  const down = nodes.filter(({ state }) => state === 'down').length;
  if (!status.ready) return { tone: 'bad', label: 'Not ready' };
  if (status.paused) return { tone: 'warn', label: 'Indexing paused' };
  if (isStarting(status)) return { tone: 'warn', label: 'Starting' };
  if (areIndexersSilent(status)) return { tone: 'warn', label: 'No indexer' };
  if (status.access_outage) return { tone: 'warn', label: 'Access node down' };
  if (isBehind && status.filling) return { tone: 'warn', label: 'Catching up' };
  if (isBehind || placeholders > 0) return { tone: 'warn', label: 'Has gaps' };
  if (down > 0) return { tone: 'warn', label: `${counted(down, 'node')} down` };
  if (mode === 'indexing') return { tone: 'good', label: 'Indexing' };
  return { tone: 'plain', label: mode === 'on_demand' ? 'Lookups only' : 'Historic' };
}
