import { sleep } from '../../base/clock.js';
import type { Context } from '../../base/context.js';
import { ignoreError } from '../../base/errors.js';
import type { Writer } from './writer.js';

/**
 * This is longer than indexing waits between retries. A small write could succeed, and clear the failure, while those
 * still fail.
 */
const QUIET_MS = 5000;
/** No metadata entry has this name, so deleting it is a real write that changes nothing. */
const NO_ENTRY = { name: 'recheck', text: undefined };

/**
 * Tries a write whenever the last one has failed and nobody repeats it, as after a refused pin.
 * Otherwise a store that takes no new blocks would stay not ready for good. Runs until shutdown.
 */
export async function recheckWrites(writer: Writer, { clock, signal }: Context): Promise<void> {
  for (let seen: unknown; !signal.aborted; await sleep(clock, QUIET_MS, signal)) {
    // The writer itself logs a failure.
    if (writer.failure && writer.failure === seen) await writer.setMetadata(NO_ENTRY).catch(ignoreError);
    seen = writer.failure;
  }
}
