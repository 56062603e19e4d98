import { clip, contains, type Ranges } from '../base/ranges.js';
import { isAmongRemoved } from '../store/coverage.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';

const NEWEST_KEY = 'retention/newest';

/** What the limits count back from. */
export interface ReferenceBlock {
  readonly height: number;
  /** In milliseconds. */
  readonly time: number;
}

const NO_BLOCK: ReferenceBlock = { height: -1, time: -Infinity };

/**
 * The highest block that was ever stored whole. Limits and rules count back from it, because a node can
 * report a wrong head, and a clock can jump.
 */
export class NewestBlock {
  private block = NO_BLOCK;

  constructor(
    private readonly store: BlockReader & MetadataReader,
    /** This machine's clock counts only where it is earlier than the block. */
    private readonly wallClock: () => number,
  ) {}

  /** As of the last `update`. With `head`, as it will be once that is stored. */
  origin(head = NO_BLOCK): ReferenceBlock {
    const { height, time } = this.orLater(head);
    return { height, time: Math.min(time, this.wallClock()) };
  }

  /** The block, or `head` if that is higher, whatever the clock says. A clock that is behind may be put right. */
  orLater(head = NO_BLOCK): ReferenceBlock {
    return head.height > this.block.height ? head : this.block;
  }

  /** The time by which blocks age. */
  get now(): number {
    return this.origin().time;
  }

  async update(): Promise<this> {
    const [coverage, notes] = await Promise.all([this.store.coverage(), this.store.metadata()]);
    // A lookup can store a block far above the intended range, and must not age the others by that.
    const top = clip(coverage.complete, { from: 0, to: coverage.intended?.to ?? Infinity }).at(-1)?.to ?? -1;
    const noted = JSON.parse(notes.get(NEWEST_KEY) ?? 'null') as ReferenceBlock | null;
    // After the emulator's rewind, the noted height is no longer among the removed ones.
    if (noted && noted.height > top && isAmongRemoved(coverage, noted.height)) {
      this.block = noted;
    } else {
      const held = top < 0 ? undefined : await this.store.summary(top);
      this.block = held ? { height: top, time: held.timestamp.getTime() } : NO_BLOCK;
    }
    return this;
  }

  /** Call it before a removal. If that may take the block, the store keeps its height and time. */
  async rememberIfAmong(heights: Ranges, writer: Pick<Writer, 'setMetadata'>): Promise<void> {
    if (contains(heights, this.block.height))
      await writer.setMetadata({ name: NEWEST_KEY, text: JSON.stringify(this.block), isRoutine: true });
  }
}
