import type { ComponentChildren, VNode } from 'preact';
import type { StatusBody } from '../../client/index.js';
import { LivePanel } from '../live/live-panel.js';
import { Chips, OtherReading } from '../parts/filter-bar.js';
import { Awaited } from '../parts/states.js';
import type { Loaded } from '../state/load.js';
import type { Pausing } from '../state/pulse.js';
import { filtersOf, hrefOf, type Route } from '../state/route.js';
import { useTitle } from '../state/title.js';

interface LiveViewProps extends Pausing {
  readonly route: Route;
  readonly status: Loaded<StatusBody>;
}

export function LiveView({ route: given, status, ...pausing }: LiveViewProps): VNode {
  const route = { view: given.view, ...filtersOf(given) };
  useTitle('Live failures');
  if (!status.value) return <Awaited loaded={status} isWholeView />;
  if (status.value.mode === 'on_demand') {
    return (
      <NotLive title="This server has no live view" way="Look up a failure" href="./">
        It keeps no store, and so does not follow the chain. Start it with{' '}
        <code>--store-tx-result-error-messages</code>.
      </NotLive>
    );
  }
  if (status.value.mode !== 'indexing') {
    return (
      <NotLive title="Nothing new arrives here" way="See the stored failures" href={hrefOf(filtersOf(route))}>
        This server is historic: it serves a store as it is, and does not follow the chain.
      </NotLive>
    );
  }
  return (
    <>
      <div class="view-head">
        <h1>Live failures</h1>
      </div>
      <div class="filters">
        <Chips route={route} period={undefined} />
        <OtherReading route={route} />
      </div>
      <LivePanel route={route} status={status.value} {...pausing} />
    </>
  );
}

interface NotLiveProps {
  readonly title: string;
  /** What the reader can do instead. */
  readonly way: string;
  readonly href: string;
  readonly children: ComponentChildren;
}

function NotLive({ title, way, href, children }: NotLiveProps): VNode {
  return (
    <div class="state panel whole">
      <h1>{title}</h1>
      <p>{children}</p>
      <a class="button primary" href={href}>
        {way}
      </a>
    </div>
  );
}
