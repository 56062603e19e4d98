import type { WebSocket } from 'ws';
import { systemClock, within } from '../../base/clock.js';

/** Reading stops while this much waits for a text or for a slow receiver. */
const MAX_HELD_BYTES = 256 * 1024;
/** Each frame counts for this much more, so that a flood of empty frames is held back too. */
const BYTES_PER_FRAME = 256;
const LAST_FLUSH_MS = 5000;

/** Codes that only describe a close, and may not be sent. */
const CLOSED_WITHOUT_CODE = 1005;
const CLOSED_ABRUPTLY = 1006;

/**
 * Carries one direction of a WebSocket. Messages, and then the close, keep their order while `rewrite` takes
 * its time over a text. Pings and pongs overtake them, because a node allows a pong about a second. Messages are
 * rewritten one at a time, and no faster than the receiver reads, because a short one can become long.
 */
export function relayMessages(
  from: WebSocket,
  to: WebSocket,
  rewrite: (text: Buffer, waitedMs: number) => Buffer | Promise<Buffer>,
): void {
  let heldBytes = 0;
  let lastSent: Promise<unknown> = Promise.resolve();
  let lastFlushed: Promise<unknown> = Promise.resolve();

  /** Counts `data` until the result is called. `ws` calls that after the write, even if the receiver has closed. */
  const hold = (data: Buffer): (() => void) => {
    const bytes = data.length + BYTES_PER_FRAME;
    heldBytes += bytes;
    if (heldBytes > MAX_HELD_BYTES) from.pause();
    return () => {
      heldBytes -= bytes;
      if (heldBytes <= MAX_HELD_BYTES && from.isPaused) from.resume();
    };
  };

  from.on('ping', (data) => to.ping(data, undefined, hold(data)));
  from.on('pong', (data) => to.pong(data, undefined, hold(data)));
  from.on('message', (data: Buffer, binary) => {
    const release = hold(data);
    const arrivedAt = systemClock.now();
    lastSent = lastSent.then(async () => {
      if (to.bufferedAmount > MAX_HELD_BYTES) await lastFlushed;
      const isRead = !binary && to.readyState === to.OPEN;
      const message = isRead ? await rewrite(data, systemClock.now() - arrivedAt) : data;
      lastFlushed = new Promise((resolve) => to.send(message, { binary }, resolve)).then(release);
    });
  });
  from.once('close', (code, reason) => {
    void lastSent.then(async () => {
      if (code === CLOSED_WITHOUT_CODE) return to.close();
      if (code !== CLOSED_ABRUPTLY) return to.close(code, reason);
      await within(systemClock, LAST_FLUSH_MS, lastFlushed);
      to.terminate();
    });
  });
}
