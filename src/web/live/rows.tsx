import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { contractName, type EntryBody } from '../../client/index.js';
import { formatMoment, formatNumber, formatTime, shortId } from '../format.js';
import { headlineOf } from '../parts/failure-list.js';
import { Icon } from '../parts/icon.js';
import { Untrusted } from '../parts/text.js';
import { entryHref, hrefOf } from '../state/route.js';
import { keyOf, type GapLine, type Line } from './lines.js';

export function LiveRows({ lines }: { lines: readonly Line[] }): VNode {
  return (
    <ol class="rows">
      {lines.map((line) =>
        'entry' in line ? (
          <FailureRow key={keyOf(line)} entry={line.entry} />
        ) : (
          <GapRow key={keyOf(line)} {...line} />
        ),
      )}
    </ol>
  );
}

/** Preact skips a node that it has drawn before, so a batch costs only its new rows. */
function FailureRow({ entry }: { entry: EntryBody }): VNode {
  return useMemo(() => drawRow(entry), [entry]);
}

function drawRow(entry: EntryBody): VNode {
  const { placeholder, contract, group_id: groupId, block_height: height } = entry;
  const time = Date.parse(entry.block_timestamp);
  return (
    <li class="row failure-row live-row">
      <a class={placeholder ? 'row-title unknown' : 'row-title'} href={entryHref(entry)}>
        <Untrusted text={headlineOf(entry)} />
      </a>
      <span class="row-meta">
        {placeholder && <span class="badge warn">Placeholder</span>}
        {contract && <span class="contract">{contractName(contract)}</span>}
        {entry.error_code !== null && <span class="wide-only">{entry.error_code}</span>}
        <span class="mono wide-only">{shortId(entry.transaction_id)}</span>
        <a href={hrefOf({ block: height })}>block {formatNumber(height)}</a>
        {groupId && <a href={hrefOf({ group_id: groupId })}>group</a>}
      </span>
      <time dateTime={entry.block_timestamp} title={formatTime(time)}>
        {formatMoment(time)}
      </time>
    </li>
  );
}

function GapRow({ from, to, isRemoved }: GapLine): VNode {
  const blocks =
    from === to ? `block ${formatNumber(from)}` : `blocks ${formatNumber(from)}–${formatNumber(to)}`;
  return (
    <li class={isRemoved ? 'note calm gap-row' : 'note warn gap-row'}>
      {isRemoved ? <span class="swatch pruned" /> : <Icon name="warning" />}
      <span>
        {isRemoved
          ? `History not kept: ${blocks} may have held more.`
          : `Gap: ${blocks} ${from === to ? 'is' : 'are'} not complete, and may hold more.`}
      </span>
      <a href="?view=coverage" aria-label="Why? See coverage and nodes">
        Why?
      </a>
    </li>
  );
}
