import type { VNode } from 'preact';
import { contractName, type EntryBody, type LookupEntryBody } from '../../client/index.js';
import { entryKey } from '../data/held-rows.js';
import { formatAge, formatMoment, formatNumber, formatTime, shortId } from '../format.js';
import { entryHref, hrefOf } from '../state/route.js';
import { Excerpt, Untrusted } from './text.js';

export function headlineOf({ placeholder, summary }: LookupEntryBody): string {
  return placeholder ? 'Failed, but the message is not known' : (summary ?? 'Failed, with a blank message');
}

/** A repaired placeholder counts as a new row. */
export const rowKey = (entry: EntryBody): string => `${entryKey(entry)} ${entry.placeholder}`;

interface FailureRowProps {
  readonly entry: EntryBody;
  /** The text that was searched for. */
  readonly sought?: string;
  /** A live row has links to its block and group, and shows the time in place of an age that would go stale. */
  readonly isLive?: boolean;
}

export function FailureRow({ entry, sought, isLive }: FailureRowProps): VNode {
  const { placeholder, contract, error_code: code, group_id: groupId, block_height: height } = entry;
  const time = Date.parse(entry.block_timestamp);
  const block = `block ${formatNumber(height)}`;
  return (
    <li class="row failure-row" title={formatTime(time)}>
      <a class={`row-title one-line ${placeholder ? 'unknown' : ''}`} href={entryHref(entry)}>
        <Untrusted text={headlineOf(entry)} />
      </a>
      <span class="row-meta inline muted tiny">
        {placeholder && <span class="badge warn">Placeholder</span>}
        {contract && <span class="contract">{contractName(contract)}</span>}
        {isLive && code !== null && <span class="wide-only">{code}</span>}
        <span class={isLive ? 'mono wide-only' : 'mono'}>{shortId(entry.transaction_id)}</span>
        {isLive ? <a href={hrefOf({ block: height })}>{block}</a> : <span class="minor">{block}</span>}
        {isLive && groupId && <a href={hrefOf({ group_id: groupId })}>group</a>}
      </span>
      <time class="muted tiny" dateTime={entry.block_timestamp}>
        {isLive ? formatMoment(time) : formatAge(time)}
      </time>
      {sought && <Excerpt entry={entry} sought={sought} />}
    </li>
  );
}

export function FailureRows({ entries, sought }: { entries: readonly EntryBody[]; sought?: string }): VNode {
  return (
    <ol class="rows">
      {entries.map((entry) => (
        <FailureRow key={rowKey(entry)} entry={entry} sought={sought} />
      ))}
    </ol>
  );
}
