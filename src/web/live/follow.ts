import type { StreamFrame, TxErrorsError } from '../../client/index.js';
import { api, NO_MESSAGES } from '../data/api.js';
import type { Filters } from '../state/route.js';
import { EMPTY_FEED, withFrame, type Feed } from './feed.js';
import { streamFiltersOf } from './filters.js';

/** Within the 128 blocks from which a stream is never refused as a replay. */
const RECENT_BLOCKS = 100;
/** Drawing takes longer than reading, so frames are gathered, and for longer while they pour in. */
const BATCH = { calmMs: 80, floodMs: 500, floodFrames: 50 };
/** A stream that sends nothing for this long has caught up with the blocks that were known before. */
const QUIET_MS = 300;

export type Connection =
  | { readonly state: 'connecting' | 'catching_up' | 'open' }
  | { readonly state: 'reconnecting' | 'refused'; readonly error: TxErrorsError };

export interface Progress {
  readonly feed: Feed;
  readonly connection: Connection;
  /** They resume just after `feed`. */
  readonly cursors: { readonly errors: string | null; readonly blocks: string | null };
}

export const NO_PROGRESS: Progress = {
  feed: EMPTY_FEED,
  connection: { state: 'connecting' },
  cursors: { errors: null, blocks: null },
};

/** Undefined where the frame does not move the stream's tip. */
function tipAfter(frame: StreamFrame<'blocks'>): number | undefined {
  if (frame.type === 'gap') return Number(frame.end_height);
  return frame.type === 'message' && frame.content.present ? Number(frame.content.block_height) : undefined;
}

/**
 * Goes on from `earlier`, and reports in batches until the result is called.
 * Blocks without a match send no frame, so a second stream, of blocks, tells how far the first has come.
 */
export function follow(
  filters: Filters,
  earlier: Progress,
  report: (progress: Progress) => void,
): () => void {
  let { feed } = earlier;
  let { connection } = NO_PROGRESS;
  let tip: number | undefined;
  let tipBeforeQuiet: number | undefined;
  let isQuiet = false;
  /** A quiet spell proved to be a busy server, so only a heartbeat shows that the stream has caught up. */
  let wasMisled = false;
  let batchFrames = 0;
  let delayMs = BATCH.calmMs;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const errors = api.stream({
    ...NO_MESSAGES,
    start_from: -RECENT_BLOCKS,
    cursor: earlier.cursors.errors,
    filters: streamFiltersOf(filters),
    report_filled: true,
  });
  const blocks = api.stream({
    subject: 'blocks',
    start_from: -RECENT_BLOCKS,
    cursor: earlier.cursors.blocks,
  });

  const endBatch = (): void => {
    timer = undefined;
    delayMs = batchFrames > BATCH.floodFrames ? BATCH.floodMs : BATCH.calmMs;
    batchFrames = 0;
    report({ feed, connection, cursors: { errors: errors.cursor, blocks: blocks.cursor } });
  };
  const reportSoon = (): void => void (timer ??= setTimeout(endBatch, delayMs));
  const become = (next: Connection): void => {
    connection = next;
    reportSoon();
  };
  const quietWatch = setInterval(() => {
    if (isQuiet && connection.state === 'catching_up') become({ state: 'open' });
    if (isQuiet && !wasMisled && connection.state === 'open' && (tipBeforeQuiet ?? -1) > (feed.seen ?? -1)) {
      feed = { ...feed, seen: tipBeforeQuiet };
      reportSoon();
    }
    tipBeforeQuiet = tip;
    isQuiet = true;
  }, QUIET_MS);
  const close = (): void => {
    clearInterval(quietWatch);
    errors.stop();
    blocks.stop();
  };
  const refuse = (error: TxErrorsError): void => {
    close();
    become({ state: 'refused', error });
  };

  errors
    .on('start', (frame) => {
      feed = withFrame(feed, frame);
      isQuiet = false;
      become({ state: 'catching_up' });
    })
    .on('heartbeat', ({ cursor }) => {
      wasMisled = false;
      // An empty store sends no start.
      if (cursor === null) become({ state: 'open' });
    })
    .on('frame', (frame) => {
      wasMisled ||= frame.type === 'message' && Number(frame.content.block_height) < (feed.seen ?? 0);
      feed = withFrame(feed, frame);
      batchFrames++;
      isQuiet = false;
      if (frame.type === 'message' && frame.mode === 'live') connection = { state: 'open' };
      reportSoon();
    })
    .on('disconnect', ({ error }) => become({ state: 'reconnecting', error }))
    .on('error', refuse);
  blocks
    .on('frame', (frame) => {
      if (frame.type === 'rewind') {
        tip = tipBeforeQuiet = Number(frame.starting_height) - 1;
        // Either stream may learn of it first, so the old tip may have been taken again since.
        feed = { ...feed, seen: feed.rows[0]?.height };
      }
      const reached = tipAfter(frame);
      if (reached !== undefined) tip = Math.max(tip ?? 0, reached);
      reportSoon();
    })
    .on('error', refuse);

  return () => {
    close();
    clearTimeout(timer);
  };
}
