import type { VNode } from 'preact';
import type { StatusBody } from '../../model/schema/bodies.js';
import { formatNumber } from '../format.js';
import { CoveragePanel } from '../parts/coverage.js';
import { hasFilters, hrefOf, type Route } from '../state/route.js';
import { useTitle } from '../state/title.js';

/** The front page of a server without a store. */
export function LookupsOnly({ route, status }: { route: Route; status: StatusBody }): VNode {
  const title = hasFilters(route) ? 'This server cannot search' : 'Why did it fail?';
  const sealed = status.sealed_height;
  useTitle(title);
  return (
    <div class="with-aside">
      <div class="state panel whole">
        <h1>{title}</h1>
        <p>Put a transaction id, a block id or a height in the box above, and the nodes are asked.</p>
        <p>
          Search, groups and the chart need a store: start the server with{' '}
          <code>--store-tx-result-error-messages</code>.
        </p>
        {sealed !== null && (
          <a class="button primary" href={hrefOf({ block: sealed })}>
            Open the latest block, {formatNumber(sealed)}
          </a>
        )}
      </div>
      <CoveragePanel status={status} />
    </div>
  );
}
