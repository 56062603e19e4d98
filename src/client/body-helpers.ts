import type { EntryBody, LookupEntryBody, SporkBody, StatusBody } from '../model/schema/bodies.js';

/** False if the text comes from a result whose block no node has. Otherwise no field of its place is null. */
export function hasItsBlock(entry: LookupEntryBody): entry is EntryBody {
  return entry.block_timestamp !== null;
}

/** Gives `FlowToken` for `A.1654653399040a61.FlowToken`. */
export function contractName(contract: string): string {
  return contract.slice(contract.lastIndexOf('.') + 1);
}

/** How much of a spork's intended heights has been filled, in whole percent. It is 100 only if nothing is lacking. */
export function percentFilled(spork: SporkBody): number {
  const lacking = spork.missing_blocks + spork.placeholder_blocks;
  return lacking === 0 ? 100 : Math.max(0, Math.floor(100 - (100 * lacking) / spork.intended_blocks));
}

/** True if all of a cluster's indexers have died, or the server reads a replica that lags. */
export function areIndexersSilent({ indexers = [] }: StatusBody): boolean {
  return indexers.length > 0 && !indexers.some(({ alive }) => alive);
}
