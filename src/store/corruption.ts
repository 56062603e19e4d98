/** What is stored is not what this program wrote. Each back end reports it as `store_unreadable`. */
export class CorruptionError extends Error {
  override readonly name = 'Damage';
}

/** Undefined if `read` meets damage. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}
