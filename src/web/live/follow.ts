import { useLayoutEffect, useState } from 'preact/hooks';
import type { Stream, StreamFilter, TxErrorsError } from '../../client/index.js';
import { api, NO_MESSAGES } from '../data/api.js';
import { useRemembered } from '../state/memory.js';
import { FILTER_NAMES, type Filters } from '../state/route.js';
import { EMPTY_FEED, withFrame, type Feed } from './feed.js';

/** A stream that starts less than 128 blocks back never counts against the server's limit on replays. */
const RECENT_BLOCKS = 100;
/** Drawing is slower than reading, so frames are drawn in batches. */
const BATCH_MS = 200;

/** These stream filters match what a search with the same parameters finds. */
const STREAM_FILTERS: Record<keyof Filters, Omit<StreamFilter<'errors'>, 'value'>> = {
  group_id: { field: 'group_id' },
  contract: { field: 'contracts' },
  account: { field: 'account' },
  error_code: { field: 'error_code' },
  q: { field: 'error_message', operator: 'contains', ignore_case: true },
};

type Connection =
  | { readonly state: 'connecting' | 'catching_up' | 'open' }
  | { readonly state: 'reconnecting' | 'refused'; readonly error: TxErrorsError };

export interface Progress {
  readonly feed: Feed;
  readonly connection: Connection;
  /** This cursor resumes the stream just after `feed`. */
  readonly cursor: string | null;
}

const NO_PROGRESS: Progress = { feed: EMPTY_FEED, connection: { state: 'connecting' }, cursor: null };

/** Follows the stream while the view is shown. After Back it resumes where it was; `restart` starts afresh. */
export function useProgress(filters: Filters): [progress: Progress, restart: () => void] {
  const [progress = NO_PROGRESS, setProgress] = useRemembered<Progress>('live');
  const [attempt, setAttempt] = useState(0);
  useLayoutEffect(() => {
    setProgress({ ...progress, connection: NO_PROGRESS.connection });
    return follow(filters, progress, setProgress);
  }, [attempt]);
  const restart = (): void => {
    setProgress(undefined);
    setAttempt(attempt + 1);
  };
  return [progress, restart];
}

/**
 * Resumes after `earlier`, and reports in batches until the result is called.
 * Blocks without a match send nothing, and the first heartbeat is seconds away. So a first stream ends
 * at the head, and the start of the one that follows it tells at once which block that is.
 */
function follow(filters: Filters, earlier: Progress, report: (progress: Progress) => void): () => void {
  let { feed } = earlier;
  let { connection } = NO_PROGRESS;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let stream = open(earlier.cursor, 'recent');

  function endBatch(): void {
    timer = undefined;
    report({ feed, connection, cursor: stream.cursor });
  }

  function become(next: Connection): void {
    connection = next;
    timer ??= setTimeout(endBatch, BATCH_MS);
  }

  function goLive(): void {
    stream.stop();
    stream = open(stream.cursor, 'live');
  }

  function open(cursor: string | null, part: 'recent' | 'live'): Stream {
    let startsAtHead = part === 'live' && connection.state === 'catching_up';
    return api
      .stream({
        ...NO_MESSAGES,
        start_from: -RECENT_BLOCKS,
        ignore_live: part === 'recent',
        cursor,
        filters: FILTER_NAMES.flatMap((name) =>
          filters[name] ? { ...STREAM_FILTERS[name], value: filters[name] } : [],
        ),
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
