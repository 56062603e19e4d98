import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { EntryBody } from '../../client/index.js';
import { TITLE_VARIABLE } from '../data/search-input.js';
import { spelledParts } from '../data/untrusted.js';
import { formatAge, formatTime } from '../format.js';

/** A stranger's text. Characters that would hide, reorder or bury a part of it are spelled out, and marked. */
export function Untrusted({ text }: { text: string }): VNode {
  const parts = spelledParts(text);
  return (
    <bdi dir="ltr">
      {parts.map((part, position) => (position % 2 ? <span class="escape warn">{part}</span> : part))}
    </bdi>
  );
}

/** A group's title, with what varies set off from the words. */
export function Template({ text }: { text: string }): VNode {
  const parts = text.split(TITLE_VARIABLE);
  return (
    <>
      {parts.map((part, position) => (position % 2 ? <var>{part}</var> : part && <Untrusted text={part} />))}
    </>
  );
}

const AROUND_MATCH = { before: 24, after: 160 };
const EXCERPT = 'full-width one-line muted tiny';

/** The line in which a message holds the text that was searched for, which need not be in its summary. */
export function Excerpt({ entry, sought }: { entry: EntryBody; sought: string }): VNode | null {
  const { error_message: text, message_cut: isCut } = entry;
  const match = useMemo(
    () => new RegExp(sought.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'), 'iu').exec(text),
    [text, sought],
  );
  if (!match) return isCut ? <span class={EXCERPT}>The text is further on in this long message.</span> : null;
  const start = Math.max(0, match.index - AROUND_MATCH.before);
  const end = match.index + match[0].length;
  const before = text.slice(start, match.index).split('\n');
  const [after = ''] = text.slice(end, end + AROUND_MATCH.after).split('\n');
  return (
    <code class={EXCERPT}>
      {start > 0 && before.length === 1 && '…'}
      <Untrusted text={before.at(-1) ?? ''} />
      <mark>
        <Untrusted text={match[0]} />
      </mark>
      <Untrusted text={after} />
    </code>
  );
}

export function Age({ time }: { time: string }): VNode {
  return (
    <time dateTime={time} title={formatTime(Date.parse(time))}>
      {formatAge(Date.parse(time))}
    </time>
  );
}
