import type { VNode } from 'preact';
import { formatRanges, rangesOf } from '../../base/ranges.js';
import { counted, printable } from '../../base/text.js';
import type { BlockBody } from '../../client/index.js';
import { api } from '../data/api.js';
import { formatNumber, formatTime } from '../format.js';
import { FailureRows } from '../parts/failure-row.js';
import { Fact, IdFact, Panel, ViewHead } from '../parts/panel.js';
import { Empty, MoreButton, Note, Pending } from '../parts/states.js';
import { useLoad } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { hrefOf } from '../state/route.js';

const PAGE = 100;
const SOURCES = { execution: 'An Execution node', access: 'The Access node', import: 'An import' };

export function BlockView({ block }: { block: string }): VNode {
  const loaded = useLoad('block', () => api.block(block));
  const height = Number(loaded.value?.block_height ?? (/^\d{1,15}$/.test(block) ? block : NaN));
  const neighbour = (label: string, step: number): VNode => (
    <a id={`${label}-block`} class="segment" href={hrefOf({ block: String(height + step) })}>
      {label}
    </a>
  );
  return (
    <>
      <ViewHead title={Number.isNaN(height) ? 'Block' : `Block ${formatNumber(height)}`}>
        {!Number.isNaN(height) && (
          <nav class="segments small" aria-label="Neighbouring blocks">
            {height > 0 && neighbour('Previous', -1)}
            {neighbour('Next', 1)}
          </nav>
        )}
      </ViewHead>
      {loaded.value ? (
        <Block block={loaded.value} />
      ) : (
        <div class="panel">
          <Pending loaded={loaded} />
        </div>
      )}
    </>
  );
}

function Block({ block }: { block: BlockBody }): VNode {
  const [shown = PAGE, setShown] = useRemembered<number>('block: shown');
  const { errors, cause, omitted = [] } = block;
  const lacksMessages = block.state === 'placeholder' || errors.some((entry) => entry.placeholder);
  return (
    <div class="with-aside">
      <Panel title={counted(errors.length + omitted.length, 'failed transaction')}>
        {errors.length === 0 && block.state === 'complete' && (
          <Empty title="Nothing failed in this block">
            {block.unknown_outcomes
              ? 'No node of its spork says how the system transaction ended.'
              : 'The whole answer for it is known.'}
          </Empty>
        )}
        <FailureRows entries={errors.slice(0, shown)} />
        {errors.length > shown && <MoreButton label="More failures" load={() => setShown(shown + PAGE)} />}
        {omitted.length > 0 && (
          <Note tone="calm">
            {counted(omitted.length, 'failure')} removed from this store, at{' '}
            {omitted.length === 1 ? 'index' : 'indexes'} {formatRanges(rangesOf(omitted), Infinity)}.
          </Note>
        )}
        {lacksMessages && (
          <Note tone="warn">Some messages are not known{cause && `: ${printable(cause)}`}.</Note>
        )}
      </Panel>
      <Panel title="Details">
        <dl class="stack facts">
          <IdFact name="Block id" id={block.block_id} what="the block id" />
          <Fact name="Time">{formatTime(Date.parse(block.block_timestamp))}</Fact>
          <Fact name="Source">
            {SOURCES[block.source]}
            {block.cross_checked && ', cross-checked'}
          </Fact>
        </dl>
      </Panel>
    </div>
  );
}
