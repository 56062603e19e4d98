import type { VNode } from 'preact';
import { useContext, useMemo, useRef } from 'preact/hooks';
import { TxErrorsError } from '../../client/index.js';
import { removedHeights } from '../data/gaps.js';
import { formatNumber } from '../format.js';
import { FailureRow } from '../parts/failure-row.js';
import { FilterBar } from '../parts/filter-bar.js';
import { Icon } from '../parts/icon.js';
import { ViewHead } from '../parts/panel.js';
import { Empty, Note, Problem } from '../parts/states.js';
import { UpdateButton } from '../parts/update-button.js';
import { useRemembered } from '../state/memory.js';
import { RefreshContext } from '../state/refresh.js';
import { filtersOf, hasFilters, hrefOf, type ViewProps } from '../state/route.js';
import { MOST_ROWS, type Feed, type Row } from './feed.js';
import { useProgress } from './follow.js';
import { firstHeightOf, keyOf, linesOf, updateLabel, type GapLine } from './lines.js';
import { liveStatusOf } from './live-status.js';
import { useIsReading } from './use-is-reading.js';

/** A browser does not say why a WebSocket failed. This is the usual cause where plain requests get through. */
const NO_SOCKET = new TxErrorsError(
  'unreachable',
  'no WebSocket could be opened; if the server runs behind a proxy, that must pass upgrades on to /v1/stream',
);

/** Gives the feed to draw. While `isHeld` it stays as it was, once there is a row that could move. */
function useShown(latest: Feed, isHeld: boolean): [shown: Feed, catchUp: () => void] {
  const [kept, keep] = useRemembered<Feed>('live: held');
  const shown = isHeld && kept ? kept : latest;
  const toKeep = isHeld && shown.rows.length > 0 ? shown : undefined;
  if (toKeep !== kept) keep(toKeep);
  return [shown, () => keep(undefined)];
}

export function LiveView({ route, status }: ViewProps): VNode {
  return (
    <>
      <ViewHead title="Live failures" />
      <FilterBar route={{ view: route.view, ...filtersOf(route) }} />
      <LivePanel route={route} status={status} />
    </>
  );
}

function LivePanel({ route, status }: ViewProps): VNode {
  const { isPaused, togglePause } = useContext(RefreshContext);
  const list = useRef<HTMLDivElement>(null);
  const [progress, restart] = useProgress(filtersOf(route));
  const { connection, feed: latest } = progress;
  const [isReading, onPointer] = useIsReading(list);
  const [shown, catchUp] = useShown(latest, isPaused || isReading);
  const { tone, label, caveat } = liveStatusOf(progress, status, isPaused);
  const firstHeight = firstHeightOf(shown, status);
  const lines = linesOf(shown, firstHeight, removedHeights(status));
  const update = shown === latest ? undefined : updateLabel(shown, latest);
  const error = connection.state === 'refused' ? connection.error : undefined;
  const startAgain = (): void => {
    // The button is about to go, and would take the focus with it.
    list.current?.closest('main')?.focus({ preventScroll: true });
    restart();
    catchUp();
  };
  const showUpdate = (): void => {
    catchUp();
    scrollTo(0, 0);
  };
  return (
    <section class="panel" aria-label="Live failures">
      <div class="live-head">
        <div class="panel-head inline spread">
          <p class="inline wrap">
            {/* Screen readers announce only this, because the rows change all the time. */}
            <b class="inline" role="status">
              <span class={`dot ${tone}`} />
              {label}
            </b>
            {shown.seen !== undefined && <span class="muted">up to block {formatNumber(shown.seen)}</span>}
            {isReading && !isPaused && shown.rows.length > 0 && <span class="badge highlight">Held</span>}
          </p>
          {!error && (
            <button class="button" onClick={togglePause}>
              <Icon name={isPaused ? 'play' : 'pause'} />
              {isPaused ? 'Resume' : 'Pause'}
            </button>
          )}
        </div>
        <UpdateButton label={update} show={showUpdate} waits />
      </div>
      {caveat && <Note tone="warn">{caveat}</Note>}
      {error && <Problem error={error.code === 'unreachable' ? NO_SOCKET : error} retry={startAgain} />}
      <div ref={list} onPointerMove={onPointer} onPointerLeave={onPointer}>
        <ol class="rows">
          {lines.map((line) =>
            'entry' in line ? (
              <LiveRow key={keyOf(line)} {...line} />
            ) : (
              <GapRow key={keyOf(line)} {...line} />
            ),
          )}
        </ol>
      </div>
      {shown.rows.length === 0 && !error && noRows(shown, lines.length === 0 && !caveat, hasFilters(route))}
      {shown.seen !== undefined && (
        <Note>
          <span>
            {shown.isTrimmed && `Only the newest rows are kept, ${MOST_ROWS} at most. `}
            The list goes back to block {formatNumber(firstHeight)}.
          </span>
          <span class="end">
            <a href={hrefOf(filtersOf(route))}>Earlier failures</a>
          </span>
        </Note>
      )}
    </section>
  );
}

/** Preact skips a node that it has drawn before, so a batch costs only its new rows. */
function LiveRow({ entry }: Row): VNode {
  return useMemo(() => <FailureRow entry={entry} isLive />, [entry]);
}

function GapRow({ from, to, isRemoved }: GapLine): VNode {
  const blocks =
    from === to ? `block ${formatNumber(from)}` : `blocks ${formatNumber(from)}–${formatNumber(to)}`;
  return (
    <Note as="li" tone={isRemoved ? 'calm' : 'warn'}>
      {isRemoved
        ? `History not kept: ${blocks} may have held more.`
        : `Gap: ${blocks} ${from === to ? 'is' : 'are'} not complete, and may hold more.`}
      <a class="end" href="?view=coverage" aria-label="Why? See coverage and nodes">
        <u>Why?</u>
      </a>
    </Note>
  );
}

function noRows(feed: Feed, isWhole: boolean, isFiltered: boolean): VNode {
  if (feed.seen === undefined) return <p class="state inline loading muted">No block has been seen yet.</p>;
  const nothing = isFiltered ? 'No match' : 'No failure';
  return (
    <Empty title={`${nothing} in ${isWhole ? 'the recent blocks' : 'the blocks that are known'}`}>
      New ones appear here as their blocks are sealed.
    </Empty>
  );
}
