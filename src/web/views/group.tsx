import type { VNode } from 'preact';
import type { GroupBody, GroupPageBody, StatusBody } from '../../client/index.js';
import { isRemoval, lastKnownBlock } from '../data/gaps.js';
import { formatNumber, formatTime } from '../format.js';
import { CopyButton } from '../parts/copy-button.js';
import { GapNote } from '../parts/gaps.js';
import { Fact, IdFact, Panel } from '../parts/panel.js';
import { Empty, Outdated, Pending } from '../parts/states.js';
import { Age, Template } from '../parts/text.js';
import type { Loaded } from '../state/load.js';
import { hrefOf } from '../state/route.js';

export function GroupHeading({ group }: { group: GroupBody | undefined }): VNode {
  return (
    <>
      <p class="muted small">Group of failures with one cause</p>
      <h1>{group ? <Template text={group.title} /> : 'Group'}</h1>
    </>
  );
}

/** Shows the group over all time, whatever the view's filters are. */
export function GroupPanel({ loaded, status }: { loaded: Loaded<GroupPageBody>; status: StatusBody }): VNode {
  const incomplete = loaded.value?.incomplete ?? [];
  const group = loaded.value?.groups[0];
  return (
    <Panel title="In the whole store">
      {group ? (
        <GroupFacts group={group} />
      ) : loaded.value ? (
        <Empty title="This group is not known">
          {incomplete.some(isRemoval)
            ? 'Its failures may be among the blocks that are not kept.'
            : 'A newer version may group failures in another way.'}
        </Empty>
      ) : (
        <Pending loaded={loaded} />
      )}
      <GapNote incomplete={incomplete} lastKnown={lastKnownBlock(status, incomplete)} />
      {loaded.value && <Outdated error={loaded.error} />}
    </Panel>
  );
}

function GroupFacts({ group }: { group: GroupBody }): VNode {
  const { contract, error_code: code } = group;
  const seen = (time: string): VNode => (
    <span class="lines">
      <Age time={time} />
      <span class="muted small">{formatTime(Date.parse(time))}</span>
    </span>
  );
  return (
    <dl class="stack facts">
      <Fact name="Failures">{formatNumber(group.count)}</Fact>
      <Fact name="First seen">{seen(group.first_seen)}</Fact>
      <Fact name="Last seen">{seen(group.last_seen)}</Fact>
      {contract && (
        <Fact name="Fails in">
          <a href={hrefOf({ contract })}>
            <code>{contract}</code>
          </a>
          <CopyButton text={contract} what="the contract" />
        </Fact>
      )}
      {code !== null && (
        <Fact name="Error code">
          <a href={hrefOf({ error_code: String(code) })}>
            {code} {group.sample.error_name}
          </a>
        </Fact>
      )}
      <IdFact name="Group id" id={group.group_id} what="the group id" />
    </dl>
  );
}
