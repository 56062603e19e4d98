import { createHash } from 'node:crypto';
import { statSync, type BigIntStats } from 'node:fs';
import { join } from 'node:path';
import type { ServerIdentity } from '../api/expected-server.js';
import type { Config } from '../config/options.js';
import { formatAddress } from '../nodes/address.js';
import type { Mode } from './mode.js';

/** Something that a command and its server can both work out, and that no other server has. */
export type Mark = readonly unknown[];

/** Every server has this mark. It is for settings that name nothing but a server's addresses. */
export const ANY_SERVER: Mark = [];

/**
 * A folder goes by its inode, which is the same under every path and differs in a copy. Its server keeps LOCK open,
 * so no new store can get that file's number. A folder without a store has no mark.
 */
export function storeMark({ datadir, databaseUrl }: Config): Mark | undefined {
  if (databaseUrl) {
    const { host, port, database } = databaseUrl.clientConfigs()[0] ?? {};
    return ['database', host, port, database, databaseUrl.schema];
  }
  const [folder, lock] = [statOf(datadir), statOf(join(datadir, 'LOCK'))];
  return folder && lock && ['folder', folder.dev, folder.ino, lock.ino];
}

/** Marks the config file as it is now. It tells the server where a command cannot see the store. */
export function fileMark({ config: path }: Config, datadir?: string): Mark | undefined {
  const file = path === undefined ? undefined : statOf(path);
  return file && ['file', file.dev, file.ino, file.mtimeNs, datadir];
}

/** Two networks' settings may share the default folder, so a command that has an Access node demands that too. */
export function fingerprintOf(
  mark: Mark,
  { accessNode, historicalAccessAddr }: Partial<Config> = {},
): string {
  const node = accessNode ?? historicalAccessAddr?.[0];
  const parts = [...mark, node && formatAddress(node)];
  return createHash('sha256').update(parts.join('\0')).digest('hex');
}

/** Call it once the store is open. */
export function identityOf({
  config,
  mode,
  store,
}: {
  config: Config;
  mode: Mode;
  store: unknown;
}): ServerIdentity {
  const marks = [
    ANY_SERVER,
    fileMark(config),
    fileMark(config, config.datadir),
    store ? storeMark(config) : undefined,
  ];
  return {
    fingerprints: marks.flatMap((mark) => (mark ? [fingerprintOf(mark), fingerprintOf(mark, config)] : [])),
    access: !store ? 'none' : mode.isFrozen || mode.isReplica ? 'read' : 'write',
  };
}

function statOf(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}
