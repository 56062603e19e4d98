import { FolderStorage } from './folder.js';
import type { S3Settings } from './s3.js';
import type { Location, ArchiveStorage } from './storage.js';

/** The S3 client is large, so it is loaded only for an s3:// URL. `signal` ends its calls. */
export async function openStorage(
  location: Location,
  s3: () => S3Settings,
  signal: AbortSignal,
): Promise<ArchiveStorage> {
  if (location.kind === 'folder') return new FolderStorage(location.path);
  const { S3Storage } = await import('./s3.js');
  return new S3Storage(location.bucket, location.prefix, s3(), signal);
}
