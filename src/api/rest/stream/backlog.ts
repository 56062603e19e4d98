/** Counts the bytes that wait for readers. Bytes that several of them share count once. */
export class Backlog {
  bytes = 0;
  private readonly uses = new Map<Buffer, number>();
  /** In the order in which they began to wait. */
  private readonly waiting = new Map<() => void, readonly Buffer[]>();

  constructor(private readonly maxBytes: number) {}

  /** Past the limit, those who have waited longest are released, and their `evict` is called. */
  hold(buffers: readonly Buffer[], evict: () => void): void {
    this.waiting.set(evict, buffers);
    for (const buffer of buffers) {
      const uses = this.uses.get(buffer) ?? 0;
      if (uses === 0) this.bytes += buffer.length;
      this.uses.set(buffer, uses + 1);
    }
    for (const oldest of this.waiting.keys()) {
      if (this.bytes <= this.maxBytes || oldest === evict) return;
      this.release(oldest);
      oldest();
    }
  }

  release(evict: () => void): void {
    for (const buffer of this.waiting.get(evict) ?? []) {
      const uses = this.uses.get(buffer) ?? 1;
      if (uses > 1) this.uses.set(buffer, uses - 1);
      else if (this.uses.delete(buffer)) this.bytes -= buffer.length;
    }
    this.waiting.delete(evict);
  }
}
