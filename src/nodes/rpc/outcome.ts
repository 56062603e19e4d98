import { idFromBytes, knownId } from '../../model/id-bytes.js';
import type { Id } from '../../model/ids.js';
import { invalidReply } from './call-error.js';
import { decodeMessage } from './message-text.js';

/** Whether a transaction failed. Its position in a block's list of outcomes is its index. */
export interface Outcome {
  /** Undefined where the reply does not say. */
  readonly transactionId: Id | undefined;
  readonly failed: boolean;
  readonly errorMessage: string;
}

export interface WireOutcome {
  status_code: number;
  error_message: Buffer;
}

export function requiredId(bytes: Buffer | undefined, owner: string): Id {
  const id = bytes && idFromBytes(bytes);
  if (!id) throw invalidReply(`${owner} has no 32-byte id`);
  return id;
}

/** A result failed if it has a status code or a text. */
export function outcomeOf(result: WireOutcome, transactionId: Buffer | undefined): Outcome {
  const errorMessage = result.error_message.length > 0 ? decodeMessage(result.error_message) : '';
  const failed = result.status_code !== 0 || errorMessage !== '';
  return { transactionId: knownId(transactionId), failed, errorMessage };
}
