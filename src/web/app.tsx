import type { VNode } from 'preact';
import { useErrorBoundary, useLayoutEffect, useMemo, useRef } from 'preact/hooks';
import type { StatusBody } from '../client/index.js';
import { api, toError } from './data/api.js';
import { formatClock } from './format.js';
import { LiveView } from './live/live-view.js';
import { Header } from './parts/header.js';
import { Note, Pending, Problem } from './parts/states.js';
import { useLoad, type Loaded } from './state/load.js';
import { memoryOf, VisitMemory } from './state/memory.js';
import { useLocation } from './state/navigation.js';
import { RefreshContext, useRefreshTimer } from './state/refresh.js';
import type { Route } from './state/route.js';
import { BlockView } from './views/block.js';
import { CoverageView } from './views/coverage.js';
import { HistoryView } from './views/history.js';
import { LookupsOnly, NoLiveView } from './views/notices.js';
import { EntryView, TransactionView } from './views/transaction.js';

export function App(): VNode {
  const { route, visit, ignored, cameBy } = useLocation();
  const refresh = useRefreshTimer();
  const status = useLoad('status', () => api.status(), refresh.tick);
  const answeredAt = useMemo(() => Date.now(), [status.value]);

  const main = useRef<HTMLElement>(null);
  const shownVisit = useRef(visit);
  useLayoutEffect(() => {
    // The focused element went away with the previous view.
    const target = (cameBy ? document.getElementById(cameBy) : null) ?? main.current;
    if (shownVisit.current !== visit) target?.focus({ preventScroll: true });
    shownVisit.current = visit;
  }, [visit]);

  return (
    <RefreshContext.Provider value={refresh}>
      <button class="skip button" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Header {...{ route, visit, status }} />
      <main ref={main} tabIndex={-1}>
        {ignored.length > 0 && <Note tone="warn">Ignored in this link: {ignored.join('; ')}.</Note>}
        <VisitMemory.Provider value={memoryOf(visit)}>
          <View key={visit} route={route} status={status} />
        </VisitMemory.Provider>
      </main>
      <footer class="inline wrap muted tiny">
        <span>Times are in UTC.</span>
        <a href="?view=coverage">Coverage and nodes</a>
        <a href="docs">API</a>
      </footer>
      <div role="alert">
        {status.error && status.value && (
          <p class="toast popup bad">
            The server does not answer. What you see is from {formatClock(answeredAt)}.
          </p>
        )}
      </div>
    </RefreshContext.Provider>
  );
}

function View({ route, status: loaded }: { route: Route; status: Loaded<StatusBody> }): VNode {
  const [error, reset] = useErrorBoundary() as [unknown, () => void];
  if (error) return <Problem error={toError(error)} retry={reset} isWholeView />;
  const { tx, block, index, view } = route;
  if (block !== undefined) {
    const transaction = index ?? tx;
    if (transaction === undefined) return <BlockView block={block} />;
    return <EntryView block={block} transaction={transaction} />;
  }
  if (tx !== undefined) return <TransactionView id={tx} />;
  const status = loaded.value;
  if (!status) return <Pending loaded={loaded} isWholeView />;
  if (view === 'coverage') return <CoverageView status={status} />;
  if (view === 'live' && status.mode !== 'indexing') return <NoLiveView route={route} status={status} />;
  if (view === 'live') return <LiveView route={route} status={status} />;
  if (status.mode === 'on_demand') return <LookupsOnly route={route} status={status} />;
  return <HistoryView route={route} status={status} />;
}
