/** One write of a key. Of two, that with the higher sequence number is the later. */
export interface Version {
  readonly key: Buffer;
  /** Undefined where the key was deleted. */
  readonly value: Buffer | undefined;
  readonly sequence: number;
}

export const PUT = 1;

/** LevelDB counts from 1. */
export const UNKNOWN_SEQUENCE = 0;

/** In tables and manifests, a key is followed by the kind of write and its sequence number. */
export const KEY_TRAILER_BYTES = 8;

export function withoutTrailer(key: Buffer): Buffer {
  return key.subarray(0, -KEY_TRAILER_BYTES);
}
