import type { Context } from '../base/context.js';
import type { Membership } from '../group/membership.js';
import type { StoreBackend } from '../store/store.js';
import type { Writer } from '../writer/writer.js';
import type { Protection } from './protection.js';

export interface RetentionParts {
  readonly store: StoreBackend;
  readonly writer: Writer;
  readonly protection: Protection;
  /** The wall clock, by which blocks age. */
  readonly now: () => number;
  /** Absent where this process is the only one. */
  readonly membership?: Membership;
  readonly context: Context;
}

/** Whether this process is the one to apply the limits at present. */
export function isOnDuty({ membership, context }: RetentionParts): boolean {
  return (
    !context.signal.aborted &&
    (!membership || (membership.holds('retention') && membership.isRetentionAgreed))
  );
}

export async function currentProtection({ store, protection }: RetentionParts): Promise<Protection> {
  protection.adopt(await store.notes());
  return protection;
}
