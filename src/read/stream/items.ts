import { getOrAdd } from '../../base/collections.js';
import { cutTo, failureBody } from '../../model/bodies.js';
import type { Position } from '../../model/ids.js';
import { knowsFailures, type BlockSummary, type Failure } from '../../model/records.js';
import type { EntryBody } from '../../model/schema/bodies.js';
import type { BlockStateBody, Contents, Subject } from '../../model/schema/stream.js';
import type { RemovedBlock } from '../../store/stream-snapshot.js';

/** An entry or a block, as the content of a frame. */
export interface Item extends Position {
  readonly time: number;
  content(): Contents[Subject];
  json(maxMessageLength: number | undefined): Buffer;
}

/** The entry is analysed and encoded when a stream first needs it, and once for all streams. */
export function entryItem(failure: Failure): Item {
  const encodings = new Map<number, Buffer>();
  let body: EntryBody | undefined;
  const content = (): EntryBody => (body ??= failureBody(failure));
  const json = (maxMessageLength = Infinity): Buffer => {
    const length = Math.min(maxMessageLength, failure.errorMessage.length);
    return getOrAdd(encodings, length, () => Buffer.from(JSON.stringify(cutTo(length, content()))));
  };
  const { height, timestamp } = failure.block;
  return { height, index: failure.index, time: timestamp.getTime(), content, json };
}

/** A block counts as one item at index 0. */
export function blockItem(block: BlockSummary | (RemovedBlock & { state: 'pruned' | 'missing' })): Item {
  const held = 'timestamp' in block ? block : undefined;
  const body: BlockStateBody = {
    block_id: block.id,
    block_height: String(block.height),
    state: block.state,
    failures: held && knowsFailures(held) ? held.failures : null,
    present: held !== undefined,
  };
  const json = (): Buffer => Buffer.from(JSON.stringify(body));
  return {
    height: block.height,
    index: 0,
    time: held?.timestamp.getTime() ?? NaN,
    content: () => body,
    json,
  };
}
