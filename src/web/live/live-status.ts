import { counted, printable } from '../../base/text.js';
import type { StatusBody } from '../../client/index.js';
import { BLOCKS_IN_FLIGHT, haltOf, type Health } from '../data/health.js';
import { asSentence, formatNumber } from '../format.js';
import type { Progress } from './follow.js';

export interface LiveStatus extends Health {
  /** Why the list may lack the newest failures. */
  readonly caveat?: string;
}

/** An open socket is not enough to be live: the server must keep up with the chain, and the stream with the server. */
export function liveStatusOf(
  { connection, feed }: Progress,
  status: StatusBody,
  isPaused: boolean,
): LiveStatus {
  if (connection.state === 'connecting') return { tone: 'plain', label: 'Connecting' };
  if (connection.state === 'refused')
    return { tone: 'bad', label: connection.error.code === 'unreachable' ? 'Not connected' : 'Refused' };
  const unknown =
    feed.seen === undefined
      ? 'Nothing is known yet.'
      : `Nothing is known after block ${formatNumber(feed.seen)}.`;
  const warning = (label: string, why: string): LiveStatus => ({
    tone: 'warn',
    label,
    caveat: `${asSentence(printable(why))} ${unknown}`,
  });
  if (connection.state === 'reconnecting') {
    const { code, message } = connection.error;
    return warning('Reconnecting', code === 'unreachable' ? 'there is no connection to the server' : message);
  }
  const halt = haltOf(status);
  if (halt) return warning('Waiting', halt.reason);
  if (connection.state === 'catching_up') return { tone: 'plain', label: 'Catching up' };
  if (feed.seen === undefined) return { tone: 'plain', label: 'Waiting for a block' };
  const behind = Number(status.sealed_height) - feed.seen;
  if (behind > BLOCKS_IN_FLIGHT) return warning('Behind', `the chain is ${counted(behind, 'block')} ahead`);
  return isPaused ? { tone: 'warn', label: 'Paused' } : { tone: 'good', label: 'Live' };
}
