import { unlessDamaged } from '../../corruption.js';
import { readManifest, type Manifest } from './manifest.js';
import { filesLike, MANIFEST, nameOfFile, numberOfFile } from './names.js';
import { readWriteLogs, writeLogsAmong } from './write-log.js';

export const MIXED_COPIES = 'an earlier copy has been restored over a later one, and their files are mixed';

/**
 * Detects a backup that was restored over a later copy of the store, and gives the manifest of the later copy.
 * LevelDB would delete that copy's tables, and apply its write log to the wrong ones. A crash can also leave a later
 * manifest, but such a one has no commit that the current files lack.
 */
export function laterCopyAmong(
  names: readonly string[],
  { logNumber, lastSequence }: Manifest,
  read: (name: string) => Buffer,
): Manifest | undefined {
  const name = filesLike(MANIFEST, names).at(-1);
  // Each opening gives its manifest a lower number than its write log.
  if (!name || numberOfFile(name) <= logNumber) return undefined;
  const later = unlessDamaged(() => readManifest(read(name)));
  if (!later || !names.includes(nameOfFile(later.logNumber, 'log'))) return undefined;
  const logs = writeLogsAmong(names, logNumber).map((log) => ({ name: log, bytes: read(log) }));
  const { commits } = readWriteLogs(logs, lastSequence);
  const gap = commits.findIndex(({ followsGap }) => followsGap);
  const reached = (gap < 0 ? commits.at(-1) : commits[gap - 1])?.lastSequence ?? 0;
  return later.lastSequence > Math.max(lastSequence, reached) ? later : undefined;
}
