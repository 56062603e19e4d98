import { FolderPlace } from './folder.js';
import type { Location, Place } from './place.js';
import type { S3Settings } from './s3.js';

/** The S3 client is large, so it is loaded only for an s3:// URL. `signal` ends its calls. */
export async function openPlace(
  location: Location,
  s3: () => S3Settings,
  signal: AbortSignal,
): Promise<Place> {
  if (location.kind === 'folder') return new FolderPlace(location.path);
  const { S3Place } = await import('./s3.js');
  return new S3Place(location.bucket, location.prefix, s3(), signal);
}
