import { CorruptionError } from '../../corruption.js';
import type { HeightState } from '../../coverage.js';
import type { LoggedChange, RemovedBlock, Revision } from '../../stream-snapshot.js';
import { ByteReader, ByteWriter } from './bytes.js';

export const TAG_BYTES = 6;

/** A state's position in this list is its code on disk. */
const STATES: readonly HeightState[] = [
  'missing',
  'placeholder',
  'no_accounts',
  'complete',
  'partial',
  'pruned',
];

export interface ChangeRecord extends LoggedChange {
  /** The total weight of all changes up to and including this one. The log is shortened by weight. */
  readonly weightSoFar: number;
}

export function encodeChange({ tag, weightSoFar, spans, retracted, rewoundTo }: ChangeRecord): Buffer {
  const out = new ByteWriter().hex(tag).varint(weightSoFar).varint(spans.length);
  let previous = 0;
  for (const { from, to, before, after } of spans) {
    out.varint(from - previous).varint(to - from);
    out.byte((STATES.indexOf(before) << 4) | STATES.indexOf(after));
    previous = to;
  }
  out.varint(retracted.length);
  for (const { height, index } of retracted) out.varint(height).varint(index);
  if (rewoundTo !== undefined) out.varint(rewoundTo + 1);
  return out.finish();
}

export function decodeChange(bytes: Buffer): ChangeRecord {
  const input = new ByteReader(bytes);
  let previous = 0;
  const change = {
    tag: input.hex(TAG_BYTES),
    weightSoFar: input.varint(),
    spans: input.list(() => {
      const from = input.after(previous);
      previous = input.after(from);
      const codes = input.byte();
      return { from, to: previous, before: stateFor(codes >> 4), after: stateFor(codes & 0xf) };
    }),
    retracted: input.list(() => ({ height: input.varint(), index: input.index() })),
  };
  return input.atEnd ? change : { ...change, rewoundTo: input.varint() - 1 };
}

export function encodeRemoved(blocks: readonly RemovedBlock[]): Buffer {
  const out = new ByteWriter().varint(blocks.length);
  for (const { height, id } of blocks) out.varint(height).hex(id);
  return out.finish();
}

export function decodeRemoved(bytes: Buffer): RemovedBlock[] {
  const input = new ByteReader(bytes);
  return input.list(() => ({ height: input.varint(), id: input.id() }));
}

/** Change 0 is the empty one that begins a log, so 0 can stand for "none". */
export function encodeRevision({ state = 0, accounts = 0, entries }: Revision): Buffer {
  const out = new ByteWriter().varint(state).varint(accounts).varint(entries.size);
  for (const [index, number] of entries) out.varint(index).varint(number);
  return out.finish();
}

export function decodeRevision(bytes: Buffer): Revision {
  const input = new ByteReader(bytes);
  const revision = {
    state: input.varint() || undefined,
    accounts: input.varint() || undefined,
    entries: new Map(input.list(() => [input.index(), input.varint()] as const)),
  };
  input.expectEnd();
  return revision;
}

function stateFor(code: number): HeightState {
  const state = STATES[code];
  if (!state) throw new CorruptionError(`a logged change has the unknown state ${code}`);
  return state;
}
