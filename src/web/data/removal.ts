import type { Ranges } from '../../base/ranges.js';
import type { TxErrorsError } from '../../client/index.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import { heightsOf } from './heights.js';

// What retention has removed or skipped is not known either, but it is no fault, and will not be filled.

export const isRemoval = ({ state }: { state: string }): boolean => state === 'pruned' || state === 'partial';

export function removedHeights({ ranges: { partial = [], pruned = [] } }: StatusBody): Ranges {
  return heightsOf([...partial, ...pruned]);
}

/** An id that nobody can place only may be among what was removed, and only the message tells that apart. */
export function saysRemoved({ cause, message }: TxErrorsError): boolean {
  return cause === 'removed' && message.includes('was removed from this store');
}
