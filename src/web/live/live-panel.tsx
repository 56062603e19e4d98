import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { TxErrorsError, type StatusBody } from '../../client/index.js';
import { removedHeights } from '../data/removal.js';
import { formatNumber } from '../format.js';
import { Icon } from '../parts/icon.js';
import { NewsButton } from '../parts/news-button.js';
import { Empty, Problem } from '../parts/states.js';
import { useRemembered } from '../state/memory.js';
import type { Pausing } from '../state/pulse.js';
import { filtersOf, hasFilters, hrefOf, type Route } from '../state/route.js';
import { conditionOf } from './condition.js';
import { MOST_ROWS, type Feed } from './feed.js';
import { firstHeightOf, linesOf, newsOf } from './lines.js';
import { LiveRows } from './rows.js';
import { useProgress } from './use-progress.js';
import { useIsReading } from './use-reading.js';

interface LivePanelProps extends Pausing {
  readonly route: Route;
  readonly status: StatusBody;
}

/** A browser does not say why a WebSocket failed. This is the usual cause where plain requests get through. */
const NO_SOCKET = new TxErrorsError(
  'unreachable',
  'no WebSocket could be opened; if the server runs behind a proxy, that must pass upgrades on to /v1/stream',
);

/** The feed to draw. While `isHeld` it stays as it was, once there is a row that could move. */
function useShown(latest: Feed, isHeld: boolean): [shown: Feed, catchUp: () => void] {
  const [kept, keep] = useRemembered<Feed>('live: held');
  const shown = isHeld && kept ? kept : latest;
  const toKeep = isHeld && shown.rows.length > 0 ? shown : undefined;
  if (toKeep !== kept) keep(toKeep);
  return [shown, () => keep(undefined)];
}

export function LivePanel({ route, status, isPaused, togglePause }: LivePanelProps): VNode {
  const list = useRef<HTMLDivElement>(null);
  const [progress, restart] = useProgress(filtersOf(route));
  const { connection, feed: latest } = progress;
  const isReading = useIsReading(list);
  const [shown, catchUp] = useShown(latest, isPaused || isReading);
  const { tone, label, caveat } = conditionOf(progress, status, isPaused);
  const firstHeight = firstHeightOf(shown, status);
  const lines = linesOf(shown, firstHeight, removedHeights(status));
  const refusal = connection.state === 'refused' ? connection.error : undefined;
  const startAgain = (): void => {
    // The button is about to go, and would take the focus with it.
    list.current?.closest('main')?.focus({ preventScroll: true });
    restart();
    catchUp();
  };
  const showNews = (): void => {
    catchUp();
    scrollTo(0, 0);
  };
  return (
    <section class="panel live" aria-label="Live failures">
      <div class="live-head">
        <div class="panel-head">
          <p class="live-condition">
            {/* Only this is announced. It changes seldom, and the rows all the time. */}
            <b role="status">
              <span class={`dot ${tone}`} />
              {label}
            </b>
            {shown.seen !== undefined && <span class="muted">up to block {formatNumber(shown.seen)}</span>}
            {isReading && !isPaused && shown.rows.length > 0 && <span class="badge">Held</span>}
          </p>
          {!refusal && (
            <button class="button" onClick={togglePause}>
              <Icon name={isPaused ? 'play' : 'pause'} />
              {isPaused ? 'Resume' : 'Pause'}
            </button>
          )}
        </div>
        <NewsButton label={shown === latest ? undefined : newsOf(shown, latest)} show={showNews} waits />
      </div>
      {caveat && (
        <p class="note warn caveat">
          <Icon name="warning" />
          {caveat}
        </p>
      )}
      {refusal && (
        <Problem refusal={refusal.code === 'unreachable' ? NO_SOCKET : refusal} retry={startAgain} />
      )}
      <div ref={list} class="live-list">
        <LiveRows lines={lines} />
      </div>
      {shown.rows.length === 0 && !refusal && (
        <NoRows feed={shown} isWhole={lines.length === 0 && !caveat} isFiltered={hasFilters(route)} />
      )}
      {shown.seen !== undefined && (
        <p class="note live-foot">
          <span>
            {shown.isTrimmed && `Only the newest rows are kept, ${MOST_ROWS} at most. `}
            The list goes back to block {formatNumber(firstHeight)}.
          </span>
          <a href={hrefOf(filtersOf(route))}>Earlier failures</a>
        </p>
      )}
    </section>
  );
}

interface NoRowsProps {
  readonly feed: Feed;
  readonly isWhole: boolean;
  readonly isFiltered: boolean;
}

function NoRows({ feed, isWhole, isFiltered }: NoRowsProps): VNode {
  if (feed.seen === undefined) return <p class="state loading">No block has been seen yet.</p>;
  const nothing = isFiltered ? 'No match' : 'No failure';
  return (
    <Empty title={`${nothing} in ${isWhole ? 'the recent blocks' : 'the blocks that are known'}`}>
      New ones appear here as their blocks are sealed.
    </Empty>
  );
}
