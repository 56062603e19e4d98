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
  /** Absent unless several processes share the store. */
  readonly membership?: Membership;
  readonly context: Context;
}

/**
 * Whether this process has limits that the store does not remember. They are not admitted yet, or another process has
 * since been started with others.
 */
export function hasOtherLimits(parts: RetentionParts, { metadata } = parts.protection.latest): boolean {
  const text = textOfLimits(parts.limits);
  return text !== undefined && text !== metadata.get(LIMITS_KEY);
}

/** Whether this process may apply its limits and compact the store at present. In a cluster, only one does. */
export function isEnforcing(parts: RetentionParts): boolean {
  const { membership, context } = parts;
  return !context.signal.aborted && !hasOtherLimits(parts) && (membership?.holds('retention') ?? true);
}

export function currentProtection({ store, protection }: RetentionParts): Promise<Protection> {
  return protection.read(store);
}
