import type { VNode } from 'preact';
import { counted } from '../../base/text.js';
import { contractName, type GroupBody, type GroupPageBody } from '../../client/index.js';
import { api } from '../data/api.js';
import { groupsBelow } from '../data/held-rows.js';
import type { FailureHistory } from '../data/history.js';
import { formatCompact } from '../format.js';
import { useLoad } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { amend } from '../state/navigation.js';
import { hrefOf, SORTS, type Route } from '../state/route.js';
import { GapNote, SCOPE_WORDS, scopeOf } from './gaps.js';
import { Panel } from './panel.js';
import { Empty, MoreButton, Note, Outdated, Pending } from './states.js';
import { Age, Template } from './text.js';
import { Trend } from './trend.js';
import { UpdateButton } from './update-button.js';

const PAGE = 10;
/** Each row costs a request for its trend. */
const MOST_GROUPS = 100;
const MOST_NEW_GROUPS = 20;

interface GroupsProps {
  readonly route: Route;
  readonly history: FailureHistory;
}

export function GroupsPanel({ route, history }: GroupsProps): VNode {
  const tools = (
    <div class="segments tiny" role="group" aria-label="Order of groups">
      {Object.entries(SORTS).map(([sort, label]) => (
        <button
          class="segment"
          aria-pressed={sort === (route.sort ?? 'count')}
          onClick={() => amend({ ...route, sort })}
        >
          {label}
        </button>
      ))}
    </div>
  );
  return (
    <Panel title="Top groups" tools={tools}>
      <GroupList key={route.sort} route={route} history={history} />
    </Panel>
  );
}

/** This asks about the whole store, because a filtered group's `first_seen` is only that of its matches. */
async function loadNewGroups({ period }: FailureHistory): Promise<Set<string>> {
  if (!period.hasPast) return new Set();
  const { groups } = await api.groups({ order: 'first_seen', limit: MOST_NEW_GROUPS });
  const fresh = groups.filter((group) => Date.parse(group.first_seen) >= period.axis.from);
  return new Set(fresh.map((group) => group.group_id));
}

function GroupList({ route, history }: GroupsProps): VNode {
  const name = `groups by ${route.sort}`;
  const [limit = PAGE, setLimit] = useRemembered<number>(`${name}: limit`);
  const [heldIds = [], hold] = useRemembered<readonly string[]>(`${name}: held`);
  const loaded = useLoad<GroupPageBody & { limit: number; below: GroupBody[] }>(
    name,
    async () => {
      const top = await api.groups({ ...history.query, order: route.sort, limit });
      return { ...top, limit, below: await groupsBelow(top, heldIds, history.query) };
    },
    `${limit} ${history.version}`,
  );
  const newGroups = useLoad('new groups', () => loadNewGroups(history), history.version).value;
  const page = loaded.value;
  if (!page) return <Pending loaded={loaded} />;

  // A refresh changes the numbers in place, but rows keep their order until the reader asks.
  const current = new Map([...page.groups, ...page.below].map((group) => [group.group_id, group]));
  const held = heldIds.flatMap((id) => current.get(id) ?? []);
  const rows = held.length > 0 ? held : page.groups;
  const ids = rows.map((row) => row.group_id);
  if (page.limit === limit && String(ids) !== String(heldIds)) hold(ids);
  const arrivals = page.groups.filter((group) => !ids.includes(group.group_id)).length;
  const isReordered = ids.some((id, position) => id !== page.groups[position]?.group_id);
  const reorder = isReordered ? 'Sort again' : undefined;
  const update = arrivals > 0 ? `Show ${counted(arrivals, 'other group')}` : reorder;
  const scope = scopeOf(page.incomplete, history.lastKnown);
  const showMore = (): void => {
    setLimit(limit + PAGE);
    hold(undefined);
  };
  return (
    <>
      <UpdateButton label={update} show={() => hold(undefined)} />
      {rows.length === 0 && (
        <Empty title={scope ? `No groups in ${SCOPE_WORDS[scope]}` : 'No groups'}>
          Failures with one cause form a group. Those without a message are in none.
        </Empty>
      )}
      <ol class="rows">
        {rows.map((group) => (
          <GroupRow
            key={group.group_id}
            isNew={newGroups?.has(group.group_id)}
            {...{ group, route, history }}
          />
        ))}
      </ol>
      {page.next_cursor !== null &&
        (page.limit < MOST_GROUPS ? (
          <MoreButton
            label="More groups"
            load={page.limit === limit ? showMore : loaded.reload}
            isLoading={page.limit !== limit && !loaded.error}
          />
        ) : (
          <Note>There are more groups. Add a filter, or choose a shorter time.</Note>
        ))}
      <GapNote incomplete={page.incomplete} lastKnown={history.lastKnown} />
      <Outdated error={loaded.error} />
    </>
  );
}

function GroupRow(props: GroupsProps & { group: GroupBody; isNew?: boolean }): VNode {
  const { group, isNew, route, history } = props;
  return (
    <li>
      <a class="row group-row" href={hrefOf({ ...route, sort: undefined, group_id: group.group_id })}>
        <span class="row-title one-line">
          <Template text={group.title} />
        </span>
        <span class="row-meta inline muted tiny">
          {isNew && <span class="badge bad">New</span>}
          {group.contract && <span class="contract">{contractName(group.contract)}</span>}
          {group.error_code !== null && <span>{group.error_code}</span>}
          {!group.contract && group.sample.error_name && <span class="minor">{group.sample.error_name}</span>}
          <span>
            seen <Age time={group.last_seen} />
          </span>
        </span>
        <Trend group={group} history={history} />
        <b class="count" title={counted(group.count, 'failure')}>
          {formatCompact(group.count)}
          <span class="unseen"> in all</span>
        </b>
      </a>
    </li>
  );
}
