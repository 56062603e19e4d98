export const TABLE = /^\d{6,}\.(ldb|sst)$/;
export const WRITE_LOG = /^\d{6,}\.log$/;
export const MANIFEST = /^MANIFEST-\d{6,}$/;
/** An empty file that names a table which failed its checksums while the store was open. */
export const DAMAGE_MARK = /^\d{6,}\.damaged$/;

export function numberOfFile(name: string): number {
  return Number(/\d+/.exec(name)?.[0]);
}

export function nameOfFile(number: number, ending: 'log' | 'ldb' | 'damaged'): string {
  return `${String(number).padStart(6, '0')}.${ending}`;
}

/** Gives the names that match, oldest first. */
export function filesLike(pattern: RegExp, names: readonly string[]): string[] {
  return names.filter((name) => pattern.test(name)).sort((a, b) => numberOfFile(a) - numberOfFile(b));
}

/** The files of a store's folder. */
export interface Files {
  readonly names: readonly string[];
  /** Undefined if the file is gone. */
  readonly read: (name: string) => Buffer | undefined;
}
