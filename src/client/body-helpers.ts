import type { StatusBody } from '../model/schema/bodies.js';

/** Gives `FlowToken` for `A.1654653399040a61.FlowToken`. */
export function contractName(contract: string): string {
  return contract.slice(contract.lastIndexOf('.') + 1);
}

/** True if all of a cluster's indexers have died, or the server reads a replica that lags. */
export function areIndexersSilent({ indexers = [] }: StatusBody): boolean {
  return indexers.length > 0 && !indexers.some(({ alive }) => alive);
}
