import { normalize, type HeightRange, type Ranges } from '../base/ranges.js';
import { ALL_HEIGHTS } from '../model/query/range.js';
import type { HeightState } from '../store/coverage.js';
import type { StreamSnapshot } from '../store/stream-snapshot.js';

/** With more changes than this, looking at every block again is no more work than reading the log. */
const MOST_CHANGES_READ = 2000;

/** Follows the store's change log, so that retention learns what any process has written below its horizon. */
export class ChangeFollower {
  private last: { number: number; tag: string } | undefined;

  /**
   * Gives the heights that got or changed a block since the last call, and the lowest head that a rewind has left
   * (Infinity if there was none). New blocks above the head are not included.
   */
  async read(snapshot: StreamSnapshot): Promise<{ written: Ranges; rewoundTo: number }> {
    const { log } = snapshot;
    const latest = { number: log.to, tag: await snapshot.tag(log.to) };
    const { number, tag } = this.last ?? latest;
    const isNear = number >= Math.max(log.from, log.to - MOST_CHANGES_READ) && number <= log.to;
    const isFollowed = isNear && (await snapshot.tag(number)) === tag;
    const written: HeightRange[] = [];
    let rewoundTo = Infinity;
    for (let next = number + 1; isFollowed && next <= log.to; next++) {
      const change = await snapshot.change(next);
      for (const { from, to, before, after } of change.spans)
        if (!isRemoval(before, after)) written.push({ from, to });
      rewoundTo = Math.min(rewoundTo, change.rewoundTo ?? Infinity);
    }
    this.last = latest;
    return { written: isFollowed ? normalize(written) : [ALL_HEIGHTS], rewoundTo };
  }
}

function isRemoval(before: HeightState, after: HeightState): boolean {
  return after === 'pruned' || (after === 'partial' && (before === 'complete' || before === 'no_accounts'));
}
