import type { ComponentChildren, VNode } from 'preact';
import type { EntryPageBody } from '../../client/index.js';
import { fillPage, joinPages, type PageSource } from '../data/api.js';
import { entryKey, isRewound, remainingRows } from '../data/held-rows.js';
import type { FailureHistory } from '../data/history.js';
import { useLoad } from '../state/load.js';
import { useRemembered } from '../state/memory.js';
import { FailureRows, rowKey } from './failure-row.js';
import { GapNote, SCOPE_WORDS, scopeOf } from './gaps.js';
import { Empty, MoreButton, Outdated, Pending } from './states.js';
import { UpdateButton } from './update-button.js';

const LATER_PAGES = 50;

interface FailureListProps {
  readonly source: PageSource;
  /** If this is given, the list shows the newest failures of that view, and is refreshed with it. */
  readonly history?: FailureHistory;
  readonly firstPage?: number;
  /** The text that was searched for. */
  readonly sought?: string;
  /** What to try when nothing matches. */
  readonly hint?: ComponentChildren;
}

/** The rows, with the source that their cursor belongs to. The source changes as a range like "last hour" moves. */
interface Listing {
  readonly page: EntryPageBody;
  readonly source: PageSource;
  /** The key of a row that was held, and that the store no longer has. */
  readonly rewound?: string;
}

export function FailureList({ source, history, firstPage = 10, sought, hint }: FailureListProps): VNode {
  const [kept, hold] = useRemembered<Listing>('failures: held');
  const latest = useLoad<Listing>(
    'failures',
    async () => {
      const page = await fillPage('errors', source, firstPage);
      const newest = history && kept?.page.errors[0];
      const rewound = newest && (await isRewound(newest, page)) ? entryKey(newest) : undefined;
      return { page, source, rewound };
    },
    history?.version,
  );
  const left = kept && remainingRows(kept.page, history?.period.bounds.start_time, latest.value?.rewound);
  const held = left && (left === kept.page ? kept : { ...kept, page: left });
  const shown = held ?? latest.value;
  if (!shown || !latest.value) return <Pending loaded={latest} />;

  const { errors, next_cursor: cursor, incomplete } = shown.page;
  const loadMore = async (after: string): Promise<void> => {
    const next = await fillPage('errors', shown.source, LATER_PAGES, after);
    hold({ ...shown, page: joinPages('errors', shown.page, next) });
  };
  const toHold = errors.length > 0 ? shown : held;
  if (toHold !== kept) hold(toHold);
  const shownKeys = new Set(errors.map(rowKey));
  const arrivals = latest.value.page.errors.filter((entry) => !shownKeys.has(rowKey(entry))).length;
  const update = `Show ${arrivals}${arrivals < firstPage ? '' : '+'} new`;
  const isCutShort = cursor !== null && errors.length < firstPage;
  // The held rows keep their warning, unless the gap has since closed without adding a failure.
  const isSameAsLatest = arrivals === 0 && errors.length <= latest.value.page.errors.length;
  const gaps = isSameAsLatest ? latest.value.page.incomplete : incomplete;
  const gapNote = <GapNote incomplete={gaps} lastKnown={history?.lastKnown} />;
  const scope = scopeOf(gaps, history?.lastKnown);
  return (
    <>
      <UpdateButton label={arrivals > 0 ? update : undefined} show={() => hold(undefined)} />
      {/* A list without a chart above it has to warn of gaps before its rows. */}
      {!history?.timeline && gapNote}
      {errors.length === 0 &&
        (cursor !== null ? (
          <Empty title="The search is not finished">Nothing matches so far, but older blocks are left.</Empty>
        ) : (
          <Empty title={scope ? `No match in ${SCOPE_WORDS[scope]}` : 'No stored failure matches'}>
            {history && `${history.period.label}. `}
            {hint}
          </Empty>
        ))}
      <FailureRows entries={errors} sought={sought} />
      {cursor !== null && (
        <MoreButton load={() => loadMore(cursor)} label={isCutShort ? 'Keep searching' : 'More failures'} />
      )}
      {history?.timeline && gapNote}
      <Outdated error={latest.error} />
    </>
  );
}
