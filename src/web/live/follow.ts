import type { TxErrorsError } from '../../client/index.js';
import { api, NO_MESSAGES } from '../data/api.js';
import type { Filters } from '../state/route.js';
import { EMPTY_FEED, withFrame, type Feed } from './feed.js';
import { streamFiltersOf } from './filters.js';

/** Within the 128 blocks from which a stream is never refused as a replay. */
const RECENT_BLOCKS = 100;
/** Drawing takes longer than reading, so frames are gathered, and for longer while they pour in. */
const BATCH = { calmMs: 80, floodMs: 500, floodFrames: 50 };

export type Connection =
  | { readonly state: 'connecting' | 'catching_up' | 'open' }
  | { readonly state: 'reconnecting' | 'refused'; readonly error: TxErrorsError };

export interface Progress {
  readonly feed: Feed;
  readonly connection: Connection;
  /** It resumes just after `feed`. */
  readonly cursor: string | null;
}

export const NO_PROGRESS: Progress = { feed: EMPTY_FEED, connection: { state: 'connecting' }, cursor: null };

/**
 * Goes on from `earlier`, and reports in batches until the result is called.
 * Blocks without a match send nothing, and the first heartbeat is seconds away. So a first stream ends
 * at the head, and the start of the one that follows it tells at once which block that is.
 */
export function follow(
  filters: Filters,
  earlier: Progress,
  report: (progress: Progress) => void,
): () => void {
  let { feed } = earlier;
  let { connection } = NO_PROGRESS;
  let batchFrames = 0;
  let delayMs = BATCH.calmMs;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let stream = open(earlier.cursor, 'recent');

  function endBatch(): void {
    timer = undefined;
    delayMs = batchFrames > BATCH.floodFrames ? BATCH.floodMs : BATCH.calmMs;
    batchFrames = 0;
    report({ feed, connection, cursor: stream.cursor });
  }

  function become(next: Connection): void {
    connection = next;
    timer ??= setTimeout(endBatch, delayMs);
  }

  function goLive(): void {
    stream.stop();
    stream = open(stream.cursor, 'live');
  }

  function open(cursor: string | null, part: 'recent' | 'live'): ReturnType<typeof api.stream<'errors'>> {
    let startsAtHead = part === 'live' && connection.state === 'catching_up';
    return api
      .stream({
        ...NO_MESSAGES,
        start_from: -RECENT_BLOCKS,
        ignore_live: part === 'recent',
        cursor,
        filters: streamFiltersOf(filters),
        report_filled: true,
        skip_pruned: true,
      })
      .on('start', (frame) => {
        feed = withFrame(feed, frame);
        become({ state: startsAtHead ? 'open' : 'catching_up' });
      })
      .on('heartbeat', (frame) => {
        feed = withFrame(feed, frame);
        become(part === 'live' ? { state: 'open' } : connection);
      })
      .on('frame', (frame) => {
        if (frame.type === 'end') return goLive();
        feed = withFrame(feed, frame);
        batchFrames++;
        become(frame.type === 'message' && frame.mode === 'live' ? { state: 'open' } : connection);
      })
      .on('disconnect', ({ error }) => {
        startsAtHead = false;
        // An empty store has no head to end at.
        if (part === 'recent' && error.code === 'unavailable' && !feed.floor) goLive();
        else become({ state: 'reconnecting', error });
      })
      .on('error', (error) => become({ state: 'refused', error }));
  }

  return () => {
    stream.stop();
    clearTimeout(timer);
  };
}
