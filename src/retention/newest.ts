import { clip, contains, type Ranges } from '../base/ranges.js';
import { NEWEST_BLOCK_KEY } from '../store/commands.js';
import { isAmongRemoved } from '../store/coverage.js';
import type { BlockReader, MetadataReader } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';

/** The block from which the limits count back. */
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
    /** The wall clock is used only where it is earlier than the block's time. */
    private readonly wallClock: () => number,
  ) {}

  /** Gives the block of the last `update`, or `head` if that is higher. The wall clock caps its time. */
  origin(head = NO_BLOCK): ReferenceBlock {
    const { height, time } = this.orLater(head);
    return { height, time: Math.min(time, this.wallClock()) };
  }

  /** This is `origin` without the cap, for the guard: a clock that is behind may be put right later. */
  orLater(head = NO_BLOCK): ReferenceBlock {
    return head.height > this.block.height ? head : this.block;
  }

  /** The present time, as far as the age of blocks is concerned. */
  get now(): number {
    return this.origin().time;
  }

  async update(): Promise<this> {
    const [coverage, metadata] = await Promise.all([this.store.coverage(), this.store.metadata()]);
    // A lookup can store a block far above the intended range, and must not age the others by that.
    const top = clip(coverage.complete, { from: 0, to: coverage.intended?.to ?? Infinity }).at(-1)?.to ?? -1;
    const remembered = JSON.parse(metadata.get(NEWEST_BLOCK_KEY) ?? 'null') as ReferenceBlock | null;
    // A remembered block counts only while it is among the removed heights, which ends if an emulator rewinds.
    if (remembered && remembered.height > top && isAmongRemoved(coverage, remembered.height)) {
      this.block = remembered;
    } else {
      const held = top < 0 ? undefined : await this.store.summary(top);
      this.block = held ? { height: top, time: held.timestamp.getTime() } : NO_BLOCK;
    }
    return this;
  }

  /** Call it before a removal. If that may take the newest block, the store remembers its height and time. */
  async rememberIfAmong(heights: Ranges, writer: Writer): Promise<void> {
    if (contains(heights, this.block.height))
      await writer.setMetadata({ name: NEWEST_BLOCK_KEY, text: JSON.stringify(this.block) });
  }
}
