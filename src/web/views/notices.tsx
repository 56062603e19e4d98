import type { ComponentChildren, VNode } from 'preact';
import { formatNumber } from '../format.js';
import { CoveragePanel } from '../parts/coverage.js';
import { useTitle } from '../state/navigation.js';
import { filtersOf, hasFilters, hrefOf, type ViewProps } from '../state/route.js';

/** Stands in for a view that this server cannot show. */
function Notice({ title, children }: { title: string; children: ComponentChildren }): VNode {
  useTitle(title);
  return (
    <div class="state inline panel">
      <h1>{title}</h1>
      {children}
    </div>
  );
}

/** The front page of a server without a store. */
export function LookupsOnly({ route, status }: ViewProps): VNode {
  const sealed = status.sealed_height;
  return (
    <div class="with-aside">
      <Notice title={hasFilters(route) ? 'This server cannot search' : 'Why did it fail?'}>
        <p>Put a transaction id, a block id or a height in the box above, and the nodes are asked.</p>
        <p>
          Search, groups and the chart need a store: start the server with{' '}
          <code>--store-tx-result-error-messages</code>.
        </p>
        {sealed && (
          <a class="button primary" href={hrefOf({ block: sealed })}>
            Open the latest block, {formatNumber(sealed)}
          </a>
        )}
      </Notice>
      <CoveragePanel status={status} />
    </div>
  );
}

export function NoLiveView({ route, status }: ViewProps): VNode {
  return status.mode === 'on_demand' ? (
    <Notice title="This server has no live view">
      <p>
        It keeps no store, and so does not follow the chain. Start it with{' '}
        <code>--store-tx-result-error-messages</code>.
      </p>
      <a class="button primary" href="./">
        Look up a failure
      </a>
    </Notice>
  ) : (
    <Notice title="Nothing new arrives here">
      <p>This server is historic: it serves a store as it is, and does not follow the chain.</p>
      <a class="button primary" href={hrefOf(filtersOf(route))}>
        See the stored failures
      </a>
    </Notice>
  );
}
