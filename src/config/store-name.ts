import type { DatabaseAddress } from '../store/postgres/address.js';

/** Names the store for people. It holds no password. */
export function storeName({
  datadir,
  databaseUrl,
}: {
  datadir: string;
  databaseUrl?: DatabaseAddress;
}): string {
  return databaseUrl?.label ?? datadir;
}
