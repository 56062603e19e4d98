import type { VNode } from 'preact';
import { useErrorBoundary, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { StatusBody } from '../model/schema/bodies.js';
import { api, asRefusal } from './data/api.js';
import { formatClock } from './format.js';
import { Header } from './parts/header.js';
import { Icon } from './parts/icon.js';
import { Problem } from './parts/states.js';
import { useLoad, type Loaded } from './state/load.js';
import { memoryOf, VisitMemory } from './state/memory.js';
import { usePlace } from './state/navigation.js';
import { Pulse, usePulse, type Pausing } from './state/pulse.js';
import type { Route } from './state/route.js';
import { BlockView } from './views/block.js';
import { CoverageView } from './views/coverage.js';
import { HistoryView } from './views/history.js';
import { LiveView } from './views/live.js';
import { EntryView, TransactionView } from './views/transaction.js';

export function App(): VNode {
  const { route, visit, ignored, cameBy } = usePlace();
  const [isPaused, setPaused] = useState(false);
  const [pulse, beat] = usePulse(isPaused);
  const answeredAt = useRef(0);
  const status = useLoad(
    'status',
    async () => {
      const body = await api.status();
      answeredAt.current = Date.now();
      return body;
    },
    pulse,
  );

  const main = useRef<HTMLElement>(null);
  const shownVisit = useRef(visit);
  useLayoutEffect(() => {
    // What had the focus went away with the last view.
    const heir = (cameBy ? document.getElementById(cameBy) : null) ?? main.current;
    if (shownVisit.current !== visit) heir?.focus({ preventScroll: true });
    shownVisit.current = visit;
  }, [visit]);

  const togglePause = (): void => {
    if (isPaused) beat();
    setPaused(!isPaused);
  };
  return (
    <Pulse.Provider value={pulse}>
      <button class="skip" onClick={() => main.current?.focus()}>
        Skip to content
      </button>
      <Header {...{ route, visit, status, isPaused, togglePause }} />
      <main ref={main} tabIndex={-1}>
        {ignored.length > 0 && (
          <p class="note warn ignored">
            <Icon name="warning" />
            Ignored in this link: {ignored.join('; ')}.
          </p>
        )}
        <VisitMemory.Provider value={memoryOf(visit)}>
          <View key={visit} {...{ route, status, isPaused, togglePause }} />
        </VisitMemory.Provider>
      </main>
      <footer class="site-footer">
        <span>Times are in UTC.</span>
        <a href="?view=coverage">Coverage and nodes</a>
        <a href="docs">API</a>
      </footer>
      <div role="alert">
        {status.refusal && status.value && (
          <p class="toast">
            The server does not answer. What you see is from {formatClock(answeredAt.current)}.
          </p>
        )}
      </div>
    </Pulse.Provider>
  );
}

interface ViewProps extends Pausing {
  readonly route: Route;
  readonly status: Loaded<StatusBody>;
}

function View({ route, status, ...pausing }: ViewProps): VNode {
  const [error, reset] = useErrorBoundary() as [unknown, () => void];
  if (error) return <Problem refusal={asRefusal(error)} retry={reset} isWholeView />;
  const { tx, block, index, view } = route;
  if (block !== undefined) {
    const transaction = index ?? tx;
    if (transaction === undefined) return <BlockView block={block} />;
    return <EntryView block={block} transaction={transaction} />;
  }
  if (tx !== undefined) return <TransactionView id={tx} />;
  if (view === 'coverage') return <CoverageView status={status} />;
  if (view === 'live') return <LiveView route={route} status={status} {...pausing} />;
  return <HistoryView route={route} status={status} />;
}
