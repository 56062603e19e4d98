// These need Node's Buffer, and so stand apart from ids.ts, which the page uses too.
import { ID_BYTES, ZERO_ID, type Id } from './ids.js';

/** Gives undefined unless there are exactly 32 bytes. */
export function idFromBytes(bytes: Buffer): Id | undefined {
  return bytes.length === ID_BYTES ? bytes.toString('hex') : undefined;
}

export function idToBytes(id: Id): Buffer {
  return Buffer.from(id, 'hex');
}

/** Nodes send the zero id, or nothing, for an id that they do not know. */
export function knownId(bytes: Buffer | undefined): Id | undefined {
  const id = bytes && idFromBytes(bytes);
  return id === ZERO_ID ? undefined : id;
}
