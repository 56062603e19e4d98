import type { Ranges } from '../../base/ranges.js';
import type { TxErrorsError } from '../../client/index.js';
import type { StatusBody } from '../../schema/bodies.js';
import { heightsOf } from './heights.js';

// What retention has removed is not known either, but it is no fault, and will not be filled.

export const isRemoval = ({ state }: { state: string }): boolean => state === 'pruned' || state === 'partial';

export function removedHeights({ ranges: { partial = [], pruned = [] } }: StatusBody): Ranges {
  return heightsOf([...partial, ...pruned]);
}

/** `out_of_range` also stands for what was never held, and only its message tells the two apart. */
export function saysRemoved({ code, message }: TxErrorsError): boolean {
  return code === 'out_of_range' && message.includes('was removed from this store');
}
