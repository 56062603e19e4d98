/** The stored bytes are not what this program wrote. Each back end reports this as `store_unreadable`. */
export class CorruptionError extends Error {
  override readonly name = 'CorruptionError';
}

/** Gives the result of `read`, or undefined if it meets damage. */
export function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CorruptionError) return undefined;
    throw error;
  }
}
