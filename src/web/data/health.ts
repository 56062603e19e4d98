import { counted, printable } from '../../base/text.js';
import { areIndexersSilent } from '../../client/body-helpers.js';
import type { StatusBody } from '../../client/index.js';
import { rangesIn } from '../../model/schema/ranges.js';

export interface Health {
  readonly tone: 'good' | 'warn' | 'bad' | 'plain';
  readonly label: string;
}

/** Blocks are always being sealed, so a few at the tip are no cause for alarm. */
export const BLOCKS_IN_FLIGHT = 20;

type Halt = Health & { readonly reason: string };

/** Says why the server does not follow the chain just now. It is undefined if nothing holds the server up. */
export function haltOf(status: StatusBody): Halt | undefined {
  const { mode, problem } = status;
  const warning = (label: string, reason: string): Halt => ({ tone: 'warn', label, reason });
  if (!status.ready)
    return { tone: 'bad', label: 'Not ready', reason: `Not ready: ${printable(problem ?? '')}` };
  if (status.paused) return warning('Indexing paused', 'Indexing is paused');
  if (status.sealed_height === null && (mode === 'indexing' || mode === 'on_demand'))
    return warning('Starting', 'The Access node has not answered yet');
  if (areIndexersSilent(status))
    return warning('No indexer', 'No indexer is heard from, or this replica lags');
  return status.access_outage ? warning('Access node down', 'The Access node does not answer') : undefined;
}

/** Gives the server's most important problem or, if it has none, its mode. */
export function healthOf(status: StatusBody): Health {
  const { mode, execution_nodes: nodes, placeholder_blocks: placeholders } = status;
  const inFlightFrom = mode === 'indexing' ? Number(status.sealed_height) - BLOCKS_IN_FLIGHT : Infinity;
  const isBehind = rangesIn(status.ranges.missing).some(({ from }) => from <= inFlightFrom);
  const down = nodes.filter(({ state }) => state === 'down').length;
  const halt = haltOf(status);
  if (halt) return halt;
  if (isBehind && status.filling) return { tone: 'warn', label: 'Catching up' };
  if (isBehind || placeholders > 0) return { tone: 'warn', label: 'Has gaps' };
  if (down > 0) return { tone: 'warn', label: `${counted(down, 'node')} down` };
  if (mode === 'indexing') return { tone: 'good', label: 'Indexing' };
  return { tone: 'plain', label: mode === 'on_demand' ? 'Lookups only' : 'Historic' };
}
