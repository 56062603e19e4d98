import { CallError } from '../flow/call-error.js';
import type { BlockHeader } from '../flow/ids.js';
import type { Priority } from '../sources/pacer.js';
import type { Sources } from '../sources/sources.js';
import { headerOf, type BlockRecord } from '../store/records.js';
import type { BlockReader } from '../store/store.js';
import type { Writer } from '../writer/writer.js';

/** The parts that every kind of filling works with. */
export interface IngestParts {
  readonly sources: Sources;
  readonly store: BlockReader;
  readonly writer: Writer;
}

/**
 * Stores a height that is missing: complete if any node has the answer, else as a placeholder.
 * Fails, and leaves it missing, if its sealed header or the write is not to be had.
 */
export async function indexHeight(
  { sources, store, writer }: IngestParts,
  height: number,
  priority: Priority,
  knownHeader?: BlockHeader,
): Promise<void> {
  if (await store.summary(height)) return;
  const header = knownHeader ?? (await sealedHeaderAt(sources, height, priority));
  const outcome = await sources.fetch({ header, isSealed: true, known: [], priority, isRetry: false });
  await writer.write(outcome, { isIntended: true });
}

/** Asks again about a placeholder, and resolves with what is held afterwards. Needs no Access node. */
export async function repairHeight(
  { sources, store, writer }: IngestParts,
  height: number,
): Promise<BlockRecord | undefined> {
  const held = await store.block(height);
  if (held?.state !== 'placeholder') return held;
  const question = { header: headerOf(held), isSealed: true, known: held.errors, isRetry: true };
  return writer.write(await sources.fetch({ ...question, priority: 'background' }), { isIntended: false });
}

async function sealedHeaderAt(sources: Sources, height: number, priority: Priority): Promise<BlockHeader> {
  const { header, isSealed } = await sources.access.locate(height, priority);
  if (!isSealed) throw new CallError('not_found', `the Access node does not have height ${height} as sealed`);
  return header;
}
