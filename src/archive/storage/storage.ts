export type Location =
  | { readonly kind: 'folder'; readonly path: string }
  /** `prefix` is empty, or ends in a slash. */
  | { readonly kind: 's3'; readonly bucket: string; readonly prefix: string };

/** Where an archive lies. Paths are relative to it, with slashes. Each failure names cause and remedy. */
export interface ArchiveStorage {
  /** For people. */
  readonly name: string;
  /** Whether a file costs so little to read that it is worth doing only to check it. */
  readonly isLocal: boolean;
  /** The sizes of the manifests and chunks, by path. `isDeep` includes the folders below. Empty if it is absent. */
  list(options: { isDeep: boolean }): Promise<Map<string, number>>;
  /** Stops soon after `maxBytes`, so a longer result is not the whole file. Undefined if there is no such file. */
  read(path: string, maxBytes: number): Promise<Buffer | undefined>;
  /** Whether a file that was listed has exactly this content. */
  holds(path: string, bytes: Buffer): Promise<boolean>;
  /** Changes with the content of a file that was listed or written. Undefined where the place has no such thing. */
  etagOf?(path: string): string | undefined;
  /** Durably, and whole or not at all. */
  write(path: string, bytes: Buffer): Promise<void>;
  /** Makes the way to the place durable, and the files that a copy or a killed export has left there. */
  settle?(): Promise<void>;
  close(): void;
}

export async function readAtMost(parts: AsyncIterable<Buffer>, maxBytes: number): Promise<Buffer> {
  const taken: Buffer[] = [];
  let size = 0;
  for await (const part of parts) {
    taken.push(part);
    size += part.length;
    if (size > maxBytes) break;
  }
  return Buffer.concat(taken);
}
