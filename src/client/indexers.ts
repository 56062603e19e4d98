import type { StatusBody } from '../model/schema/bodies.js';

/** They have died, or the server reads a replica that lags. */
export function areIndexersSilent({ indexers = [] }: StatusBody): boolean {
  return indexers.length > 0 && !indexers.some(({ alive }) => alive);
}
