import type { VNode } from 'preact';
import type { StatusBody } from '../../client/index.js';
import { formatNumber } from '../format.js';
import { CoveragePanel } from '../parts/coverage.js';
import { Notice } from '../parts/states.js';
import { useTitle } from '../state/navigation.js';
import { hasFilters, hrefOf, type Route } from '../state/route.js';

/** The front page of a server without a store. */
export function LookupsOnly({ route, status }: { route: Route; status: StatusBody }): VNode {
  const title = hasFilters(route) ? 'This server cannot search' : 'Why did it fail?';
  const sealed = status.sealed_height;
  const link = sealed && {
    href: hrefOf({ block: sealed }),
    label: `Open the latest block, ${formatNumber(sealed)}`,
  };
  useTitle(title);
  return (
    <div class="with-aside">
      <Notice title={title} link={link || undefined}>
        <p>Put a transaction id, a block id or a height in the box above, and the nodes are asked.</p>
        <p>
          Search, groups and the chart need a store: start the server with{' '}
          <code>--store-tx-result-error-messages</code>.
        </p>
      </Notice>
      <CoveragePanel status={status} />
    </div>
  );
}
