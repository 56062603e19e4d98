import type { VNode } from 'preact';
import type { StatusBody } from '../../client/index.js';
import { LivePanel } from '../live/live-panel.js';
import { FilterBar } from '../parts/filter-bar.js';
import { Notice } from '../parts/states.js';
import { useTitle } from '../state/navigation.js';
import { filtersOf, hrefOf, type Route } from '../state/route.js';

export function LiveView({ route: given, status }: { route: Route; status: StatusBody }): VNode {
  const route = { view: given.view, ...filtersOf(given) };
  useTitle('Live failures');
  if (status.mode === 'on_demand') {
    return (
      <Notice title="This server has no live view" link={{ href: './', label: 'Look up a failure' }}>
        <p>
          It keeps no store, and so does not follow the chain. Start it with{' '}
          <code>--store-tx-result-error-messages</code>.
        </p>
      </Notice>
    );
  }
  if (status.mode !== 'indexing') {
    const link = { href: hrefOf(filtersOf(route)), label: 'See the stored failures' };
    return (
      <Notice title="Nothing new arrives here" link={link}>
        <p>This server is historic: it serves a store as it is, and does not follow the chain.</p>
      </Notice>
    );
  }
  return (
    <>
      <div class="view-head">
        <h1>Live failures</h1>
      </div>
      <FilterBar route={route} />
      <LivePanel route={route} status={status} />
    </>
  );
}
