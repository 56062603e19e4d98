import type { ComponentChildren, VNode } from 'preact';
import { contractName } from '../../client/index.js';
import type { GroupPageBody, StatusBody } from '../../model/schema/bodies.js';
import { api } from '../data/api.js';
import { loadExtent } from '../data/extent.js';
import { loadHistory, type FailureHistory } from '../data/history.js';
import { loadDefaultRange, periodOf } from '../data/period.js';
import { looksLikePartOfId } from '../data/readings.js';
import { ChartPanel } from '../parts/chart-panel.js';
import { CoveragePanel } from '../parts/coverage.js';
import { FailureList } from '../parts/failure-list.js';
import { Chips, OtherReading, RangePicker } from '../parts/filter-bar.js';
import { GroupsPanel } from '../parts/groups-panel.js';
import { Panel } from '../parts/panel.js';
import { Awaited, Outdated } from '../parts/states.js';
import { useLoad, type Loaded } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { ANY_TIME, hasFilters, hasOwnTimes, hrefOf, type Route } from '../state/route.js';
import { useTitle } from '../state/title.js';
import { GroupHeading, GroupPanel } from './group.js';
import { LookupsOnly } from './lookups-only.js';

/** Enough to show the text that was found, in all but a freak message. */
const EXCERPT_REACH = 20_000;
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
  const [defaultRange, keepDefaultRange] = useRemembered<string>('default range');
  const load = async (): Promise<FailureHistory> => {
    const extent = await loadExtent(status);
    const range = hasOwnTimes(route)
      ? undefined
      : (route.range ?? defaultRange ?? (await loadDefaultRange(route, status, extent)));
    keepDefaultRange(range);
    return loadHistory(route, status, periodOf({ ...route, range }, status, extent));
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
        <Panel
          title="Messages that contain the text"
          tools={<span class="muted">{history.period.label}</span>}
        >
          <Failures route={route} history={history} firstPage={25} />
          <Outdated refusal={loaded.refusal} />
        </Panel>
      ) : (
        <div class={groupId === undefined ? 'overview' : 'overview of-group'}>
          <ChartPanel
            route={route}
            label={history.period.label}
            timeline={history.timeline}
            horizon={history.horizon}
            refusal={loaded.refusal}
          />
          {groupId === undefined ? (
            <GroupsPanel route={route} history={history} />
          ) : (
            <GroupPanel loaded={group} status={status} />
          )}
          <Panel title="Latest failures" area="failures-area">
            <Failures route={route} history={history} />
          </Panel>
          {groupId === undefined && <CoveragePanel status={status} />}
        </div>
      )}
    </>
  );
}

interface FailuresProps {
  readonly route: Route;
  readonly history: FailureHistory;
  readonly firstPage?: number;
}

function hintFor(route: Route, { period }: FailureHistory): ComponentChildren {
  if (looksLikePartOfId(route.q ?? ''))
    return 'To look up a transaction or block, give all 64 digits of its id.';
  if (period.range === 'all') return hasFilters(route) && <a href="./">Remove the filters</a>;
  return <a href={hrefOf({ ...route, ...ANY_TIME, range: 'all' })}>Look through the whole store</a>;
}

function Failures({ route, history, firstPage }: FailuresProps): VNode {
  const query = { ...history.query, max_message_length: route.q === undefined ? 0 : EXCERPT_REACH };
  return (
    <FailureList
      source={(page) => api.search({ ...query, ...page })}
      sought={route.q}
      hint={hintFor(route, history)}
      {...{ history, firstPage }}
    />
  );
}
