import type { ComponentChildren, VNode } from 'preact';
import { contractName, type GroupPageBody, type StatusBody } from '../../client/index.js';
import { api, type PageSource } from '../data/api.js';
import { loadExtent } from '../data/extent.js';
import { loadHistory, type FailureHistory } from '../data/history.js';
import { loadDefaultRange, periodOf } from '../data/period.js';
import { looksLikePartOfId } from '../data/search-input.js';
import { ChartPanel } from '../parts/chart-panel.js';
import { CoveragePanel } from '../parts/coverage.js';
import { FailureList } from '../parts/failure-list.js';
import { FilterBar, RangePicker } from '../parts/filter-bar.js';
import { GroupsPanel } from '../parts/groups-panel.js';
import { Panel, ViewHead } from '../parts/panel.js';
import { Outdated, Pending } from '../parts/states.js';
import { useLoad, type Loaded } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { ANY_TIME, hasFilters, hasOwnTimes, hrefOf, type Route, type ViewProps } from '../state/route.js';
import { GroupHeading, GroupPanel } from './group.js';

/** This is enough to show the text that was found, in all but the longest messages. */
const EXCERPT_REACH = 20_000;
const NO_GROUP: GroupPageBody = { groups: [], next_cursor: null, incomplete: [] };

function titleOf({ q, contract, account, error_code: code }: Route): string {
  if (q !== undefined) return 'Search';
  if (contract?.includes('.')) return `Failures in ${contractName(contract)}`;
  if (contract !== undefined) return 'Failures in an account’s contracts';
  if (account !== undefined) return 'Failures sent by an account';
  return code === undefined ? 'Failures' : `Failures with code ${code}`;
}

function useHistory(route: Route, status: StatusBody): Loaded<FailureHistory> {
  const [defaultRange, keepDefaultRange] = useRemembered<string>('default range');
  const load = async (): Promise<FailureHistory> => {
    const extent = await loadExtent(status);
    const range = hasOwnTimes(route)
      ? undefined
      : (route.range ?? defaultRange ?? (await loadDefaultRange(route, status, extent)));
    keepDefaultRange(range);
    return loadHistory(route, status, periodOf({ ...route, range }, status, extent));
  };
  // Each refresh brings a new status object, even if its content is the same.
  return useLoad('history', load, status);
}

/** The front page, which is also the view for any filters. */
export function HistoryView({ route, status }: ViewProps): VNode {
  const loaded = useHistory(route, status);
  const history = loaded.value;
  const { group_id: groupId } = route;
  const group = useLoad(
    'group',
    async () => (groupId === undefined ? NO_GROUP : api.groups({ group_id: groupId })),
    history?.version,
  );
  const failures = (shown: FailureHistory, firstPage?: number): VNode => {
    const query = { ...shown.query, max_message_length: route.q === undefined ? 0 : EXCERPT_REACH };
    const source: PageSource = (page) => api.search({ ...query, ...page });
    return (
      <FailureList {...{ source, firstPage }} history={shown} sought={route.q} hint={hintFor(route, shown)} />
    );
  };
  const found = group.value?.groups[0];
  return (
    <>
      <ViewHead title={found?.title ?? titleOf(route)} heading={groupId && <GroupHeading group={found} />}>
        <RangePicker route={route} period={history?.period} />
      </ViewHead>
      <FilterBar route={route} period={history?.period} />
      {!history ? (
        <div class="panel">
          <Pending loaded={loaded} />
        </div>
      ) : !history.timeline ? (
        <Panel title="Messages that contain the text" tools={history.period.label}>
          {failures(history, 25)}
          <Outdated error={loaded.error} />
        </Panel>
      ) : (
        <div class={groupId === undefined ? 'overview' : 'with-aside'}>
          <ChartPanel route={route} history={history} timeline={history.timeline} error={loaded.error} />
          {groupId === undefined ? (
            <GroupsPanel route={route} history={history} />
          ) : (
            <GroupPanel loaded={group} status={status} />
          )}
          <Panel title="Latest failures">{failures(history)}</Panel>
          {groupId === undefined && <CoveragePanel status={status} />}
        </div>
      )}
    </>
  );
}

function hintFor(route: Route, { period }: FailureHistory): ComponentChildren {
  if (looksLikePartOfId(route.q ?? ''))
    return 'To look up a transaction or block, give all 64 digits of its id.';
  if (period.range === 'all') return hasFilters(route) && <a href="./">Remove the filters</a>;
  return <a href={hrefOf({ ...route, ...ANY_TIME, range: 'all' })}>Look through the whole store</a>;
}
