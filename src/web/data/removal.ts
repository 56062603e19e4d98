import type { Ranges } from '../../base/ranges.js';
import type { TxErrorsError } from '../../client/index.js';
import type { StatusBody } from '../../model/schema/bodies.js';
import { heightsOf } from './heights.js';

// What retention has removed or skipped is not known either, but it is no fault, and will not be filled.

export const isRemoval = ({ state }: { state: string }): boolean => state === 'pruned' || state === 'partial';

export function removedHeights({ ranges: { partial = [], pruned = [] } }: StatusBody): Ranges {
  return heightsOf([...partial, ...pruned]);
}

/** An id without a known height only may be among what was removed, and that does not count. */
export function saysRemoved({ cause, uncertain }: TxErrorsError): boolean {
  return cause === 'removed' && !uncertain;
}
