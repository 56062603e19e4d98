import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import type { ServerIdentity } from '../api/expected-server.js';
import type { Config } from '../config/options.js';
import { formatAddress } from '../nodes/address.js';
import type { Mode } from './mode.js';

// A fingerprint is a hash of something that a command and its server can both see. The command sends the best one that
// it can work out, and the server accepts any of its own.

/** Every server accepts this. It is for settings that name nothing but a server's addresses. */
export const ANY_SERVER = 'any';

/**
 * Names the server of a command's settings by its store. Failing that it takes the data folder, which the user may not
 * be allowed to read, and last the config file, as for a relative `datadir` from another folder.
 */
export function fingerprintFor(config: Config, namesDatadir: boolean): string | undefined {
  const datadir = namesDatadir ? config.datadir : '';
  const key = storeKey(config) ?? folderKey(config) ?? fileKey(config, datadir);
  return key && hash(key, nodeOf(config));
}

/** Call it once the store is open. */
export function identityOf(parts: { config: Config; mode: Mode; store: unknown }): ServerIdentity {
  const { config, mode, store } = parts;
  const keys = [
    store ? storeKey(config) : undefined,
    folderKey(config),
    fileKey(config, config.datadir),
    fileKey(config, ''),
  ];
  return {
    fingerprints: [ANY_SERVER, ...keys.flatMap((key) => (key ? [hash(key), hash(key, nodeOf(config))] : []))],
    access: !store ? 'none' : mode.isFrozen || mode.isReplica ? 'read' : 'write',
  };
}

function storeKey({ datadir, databaseUrl }: Config): string | undefined {
  if (!databaseUrl) return existsSync(join(datadir, 'LOCK')) ? `store ${inodeOf(datadir)}` : undefined;
  const { host, port, database } = databaseUrl.clientConfigs()[0] ?? {};
  return JSON.stringify([host, port, database, databaseUrl.schema]);
}

/** A relative path may lead to some other folder from here. */
function folderKey({ datadir }: Config): string | undefined {
  return isAbsolute(datadir) ? inodeOf(datadir) : undefined;
}

/** A file goes by its folder and name, because saving it may give it a new inode. */
function fileKey({ config: path }: Config, datadir: string): string | undefined {
  return path && JSON.stringify([inodeOf(dirname(path)), basename(path), datadir]);
}

/** An inode is the same under every path, and differs in a copy. */
function inodeOf(folder: string): string | undefined {
  try {
    const { dev, ino } = statSync(folder, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}

/** Two networks' settings may share the default folder, so a command that has an Access node demands that too. */
function nodeOf({ accessNode, historicalAccessAddr }: Config): string | undefined {
  const node = accessNode ?? historicalAccessAddr?.[0];
  return node && formatAddress(node);
}

function hash(key: string, node = ''): string {
  return createHash('sha256').update(`${key}\0${node}`).digest('hex');
}
