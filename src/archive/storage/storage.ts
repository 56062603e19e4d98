export type Location =
  | { readonly kind: 'folder'; readonly path: string }
  /** `prefix` is empty, or ends in a slash. */
  | { readonly kind: 's3'; readonly bucket: string; readonly prefix: string };

/** A folder or an S3 prefix that holds an archive. Paths are relative to it, with slashes. Each failure names cause and remedy. */
export interface ArchiveStorage {
  /** The path or URL, for messages. */
  readonly name: string;
  /** Reading is cheap, so an import verifies even the chunks that it skips. */
  readonly isLocal: boolean;
  /** The sizes of the manifests and chunks, by path. `isDeep` includes the folders below. Empty if it is absent. */
  list(options: { isDeep: boolean }): Promise<Map<string, number>>;
  /** Stops soon after `maxBytes`, so a longer result is not the whole file. Undefined if there is no such file. */
  read(path: string, maxBytes: number): Promise<Buffer | undefined>;
  /** The ETag of a file that was listed or written. It changes with the content. A folder has none. */
  etagOf?(path: string): string | undefined;
  /** Writes the file durably, and whole or not at all. */
  write(path: string, bytes: Buffer): Promise<void>;
  /** Makes the folder and its parents durable, and also the files that a copy or a killed export has left there. */
  sync?(): Promise<void>;
  close(): void;
}
