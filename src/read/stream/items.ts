import { getOrAdd } from '../../base/collections.js';
import type { Position } from '../../model/ids.js';
import { knowsFailures, type BlockSummary, type Failure } from '../../model/records.js';
import type { EntryBody } from '../../model/schema/bodies.js';
import type { BlockStateBody, Contents, Subject } from '../../model/schema/stream.js';
import type { RemovedBlock } from '../../store/stream-snapshot.js';
import { cutTo, failureBody } from '../../model/bodies.js';

/** The content of a frame. It is analysed and encoded once, however many streams send it. */
export interface Item extends Position {
  readonly time: number;
  readonly content: Contents[Subject];
  json(maxMessageLength: number | undefined): Buffer;
}

export class EntryItem implements Item {
  readonly height: number;
  readonly index: number;
  readonly time: number;
  private body: EntryBody | undefined;
  private readonly encodings = new Map<number, Buffer>();

  constructor(private readonly failure: Failure) {
    this.height = failure.block.height;
    this.index = failure.index;
    this.time = failure.block.timestamp.getTime();
  }

  get content(): EntryBody {
    return (this.body ??= failureBody(this.failure));
  }

  json(maxMessageLength = Infinity): Buffer {
    const length = Math.min(maxMessageLength, this.failure.errorMessage.length);
    return getOrAdd(this.encodings, length, () => Buffer.from(JSON.stringify(cutTo(length, this.content))));
  }
}

/** A block counts as one item at index 0. */
export class BlockItem implements Item {
  readonly height: number;
  readonly index = 0;
  readonly time: number;
  readonly content: BlockStateBody;
  private encoding: Buffer | undefined;

  constructor(block: BlockSummary | (RemovedBlock & { readonly state: 'pruned' | 'missing' })) {
    const held = 'timestamp' in block ? block : undefined;
    this.height = block.height;
    this.time = held?.timestamp.getTime() ?? NaN;
    this.content = {
      block_id: block.id,
      block_height: String(block.height),
      state: block.state,
      failures: held && knowsFailures(held) ? held.failures : null,
      present: held !== undefined,
    };
  }

  json(): Buffer {
    return (this.encoding ??= Buffer.from(JSON.stringify(this.content)));
  }
}
