import type { Context } from '../base/context.js';
import type { Membership } from '../cluster/membership.js';
import type { StoreBackend } from '../store/store.js';
import type { RemovalLog } from '../store/writer/removal-log.js';
import type { Writer } from '../store/writer/writer.js';
import { textOfLimits, LIMITS_KEY, type Limits } from './limits.js';
import type { NewestBlock } from './newest.js';
import type { Protection, ProtectionReader } from './protection.js';

export interface RetentionParts {
  readonly store: StoreBackend;
  readonly writer: Writer;
  readonly limits: Limits;
  readonly protection: ProtectionReader;
  readonly newest: NewestBlock;
  readonly log: RemovalLog;
  /** Absent where this process is the only one. */
  readonly membership?: Membership;
  readonly context: Context;
}

/** Whether this process has limits that the store does not remember: they have not passed the guard, or others have. */
export function hasOtherLimits(parts: RetentionParts, { metadata } = parts.protection.latest): boolean {
  const text = textOfLimits(parts.limits);
  return text !== undefined && text !== metadata.get(LIMITS_KEY);
}

/** Whether this process is the one to apply its limits, and free the disk, at present. */
export function isOnDuty(parts: RetentionParts): boolean {
  const { membership, context } = parts;
  return !context.signal.aborted && !hasOtherLimits(parts) && (membership?.holds('retention') ?? true);
}

export function currentProtection({ store, protection }: RetentionParts): Promise<Protection> {
  return protection.read(store);
}
