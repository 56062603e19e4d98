import type { Context } from '../base/context.js';
import type { Membership } from '../cluster/membership.js';
import type { StoreBackend } from '../store/store.js';
import type { RemovalLog } from '../store/writer/removal-log.js';
import type { Writer } from '../store/writer/writer.js';
import { textOfLimits, type Limits } from './limits.js';
import type { NewestBlock } from './newest.js';
import type { Protection } from './protection.js';

export interface RetentionParts {
  readonly store: StoreBackend;
  readonly writer: Writer;
  readonly limits: Limits;
  readonly protection: Protection;
  readonly newest: NewestBlock;
  readonly log: RemovalLog;
  /** Absent where this process is the only one. */
  readonly membership?: Membership;
  readonly context: Context;
}

/** It has limits, but the store does not remember them: they have not passed the guard, or others have since. */
export function hasOtherLimits({ limits, protection }: RetentionParts): boolean {
  const text = textOfLimits(limits);
  return text !== undefined && text !== protection.rememberedLimits;
}

/** Whether this process is the one to apply its limits, and free the disk, at present. */
export function isOnDuty(parts: RetentionParts): boolean {
  const { membership, context } = parts;
  return !context.signal.aborted && !hasOtherLimits(parts) && (membership?.holds('retention') ?? true);
}

export async function currentProtection({ store, protection }: RetentionParts): Promise<Protection> {
  return protection.adopt(await store.metadata());
}
