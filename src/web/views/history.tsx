import type { VNode } from 'preact';
import type { GroupPageBody, StatusBody } from '../../schema/bodies.js';
import { api } from '../data/api.js';
import { loadHistory, type FailureHistory } from '../data/history.js';
import { loadExtent, type Extent } from '../data/period.js';
import { contractName } from '../format.js';
import { ChartPanel } from '../parts/chart-panel.js';
import { CoveragePanel } from '../parts/coverage.js';
import { FailureList } from '../parts/failure-list.js';
import { Chips, OtherReading, RangePicker } from '../parts/filter-bar.js';
import { GroupsPanel } from '../parts/groups-panel.js';
import { Panel, useTitle } from '../parts/panel.js';
import { Awaited } from '../parts/states.js';
import { useLoad, type Loaded } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { ANY_TIME, hasFilters, hrefOf, type Route } from '../state/route.js';
import { GroupHeading, GroupPanel } from './group.js';
import { LookupsOnly } from './lookups-only.js';

const NO_GROUP: GroupPageBody = { groups: [], next_cursor: null, incomplete: [] };

/** The front page, and the same under any filters. */
export function HistoryView({ route, status }: { route: Route; status: Loaded<StatusBody> }): VNode {
  if (!status.value) return <Awaited loaded={status} isWholeView />;
  if (status.value.mode === 'on_demand') return <LookupsOnly route={route} status={status.value} />;
  return <StoredHistory route={route} status={status.value} />;
}

function titleOf({ q, contract, account, error_code: code }: Route): string {
  if (q !== undefined) return 'Search';
  if (contract?.includes('.')) return `Failures in ${contractName(contract)}`;
  if (contract !== undefined) return 'Failures in an account’s contracts';
  if (account !== undefined) return 'Failures sent by an account';
  return code === undefined ? 'Failures' : `Failures with code ${code}`;
}

function useHistory(route: Route, status: StatusBody): Loaded<FailureHistory> {
  const [extent, keepExtent] = useRemembered<Extent>('extent');
  const [defaultRange, keepDefaultRange] = useRemembered<string>('default range');
  const load = async (): Promise<FailureHistory> => {
    // While history fills in, or nothing has matched yet, the extent may still move.
    const isSettled = extent?.lastMatch !== undefined && !status.filling;
    const current = isSettled ? extent : await loadExtent(route);
    keepExtent(current);
    const history = await loadHistory({ ...route, range: route.range ?? defaultRange }, status, current);
    if (current.lastMatch !== undefined) keepDefaultRange(history.period.range);
    return history;
  };
  // Each pulse brings another status, even where it says the same.
  return useLoad('history', load, status);
}

function StoredHistory({ route, status }: { route: Route; status: StatusBody }): VNode {
  const loaded = useHistory(route, status);
  const history = loaded.value;
  const { group_id: groupId } = route;
  const group = useLoad(
    'group',
    async () => (groupId === undefined ? NO_GROUP : api.groups({ group_id: groupId })),
    history?.version,
  );
  useTitle(group.value?.groups[0]?.title ?? titleOf(route));
  return (
    <>
      <div class="view-head">
        {groupId === undefined ? <h1>{titleOf(route)}</h1> : <GroupHeading group={group.value?.groups[0]} />}
        <RangePicker route={route} period={history?.period} />
      </div>
      <div class="filters">
        <Chips route={route} period={history?.period} />
        <OtherReading route={route} />
      </div>
      {!history ? (
        <div class="panel">
          <Awaited loaded={loaded} />
        </div>
      ) : !history.timeline ? (
        <Failures title="Messages that contain the text" route={route} history={history} firstPage={25} />
      ) : (
        <div class={groupId === undefined ? 'overview' : 'overview of-group'}>
          <ChartPanel
            route={route}
            label={history.period.label}
            timeline={history.timeline}
            refusal={loaded.refusal}
          />
          {groupId === undefined ? (
            <GroupsPanel route={route} history={history} />
          ) : (
            <GroupPanel loaded={group} />
          )}
          <Failures title="Latest failures" route={route} history={history} />
          {groupId === undefined && <CoveragePanel status={status} />}
        </div>
      )}
    </>
  );
}

interface FailuresProps {
  readonly title: string;
  readonly route: Route;
  readonly history: FailureHistory;
  readonly firstPage?: number;
}

function Failures({ title, route, history, firstPage }: FailuresProps): VNode {
  const hint =
    history.period.range !== 'all' ? (
      <a href={hrefOf({ ...route, ...ANY_TIME, range: 'all' })}>Look through all time</a>
    ) : (
      hasFilters(route) && <a href="./">Remove the filters</a>
    );
  return (
    <Panel title={title} area="failures-area">
      <FailureList
        source={(page) => api.search({ ...history.query, ...page })}
        version={history.version}
        sought={route.q}
        {...{ hint, firstPage }}
      />
    </Panel>
  );
}
