import type { Socket } from 'node:net';
import { within, type Clock } from '../../../base/clock.js';
import type { Batch } from '../../../read/stream/follower.js';
import type { ReplyBudget } from '../../replies/reply-budget.js';
import type { Packer, Packet } from './packets.js';
import type { StreamSocket } from './socket.js';

const NO_BYTES = Buffer.alloc(0);

export interface SenderParts {
  readonly packer: Packer;
  readonly budget: ReplyBudget;
  readonly stallMs: number;
  readonly clock: Clock;
}

/** Writes frames to one reader, no faster than it takes them. */
export class Sender {
  constructor(
    private readonly socket: StreamSocket,
    private readonly wire: Socket,
    private readonly parts: SenderParts,
  ) {}

  /**
   * Gives false if the reader has stalled. The rest of the batch is then queued, so that an error frame can follow.
   * The kernel usually takes a batch at once, and then no timer or promise is needed.
   */
  send({ frames, position }: Batch): true | Promise<boolean> {
    if (!this.isOpen) return true;
    const packets = this.parts.packer.pack(frames);
    let written = 0;
    for (const packet of packets) {
      this.write(packet, ++written === packets.length ? position : undefined);
      if (this.wire.writableLength > 0) return this.sendSlowly(packets, written, position);
    }
    return true;
  }

  private async sendSlowly(
    packets: readonly Packet[],
    written: number,
    position: Batch['position'],
  ): Promise<boolean> {
    const retained = packets.flatMap((packet) => packet.retained);
    const release = this.parts.budget.countBacklog(this.wire, retained);
    let isTaking = await this.isTakenInTime();
    for (const packet of packets.slice(written)) {
      if (!this.isOpen) break;
      this.write(packet, packet === packets.at(-1) ? position : undefined);
      isTaking &&= await this.isTakenInTime();
    }
    if (isTaking) release();
    return isTaking;
  }

  private write({ buffers, endsMessage }: Packet, position: Batch['position']): void {
    this.wire.cork();
    for (const buffer of buffers) this.wire.write(buffer);
    this.wire.uncork();
    this.socket.isMidMessage = !endsMessage;
    this.socket.position = position;
  }

  /** Resolves with true when the kernel has taken all that was written, or the connection has ended. */
  private async isTakenInTime(): Promise<boolean> {
    const { clock, stallMs } = this.parts;
    const taken = new Promise<true>((resolve) => this.wire.write(NO_BYTES, () => resolve(true)));
    return (await within(clock, stallMs, taken)) ?? false;
  }

  /** No message may follow a close frame. */
  private get isOpen(): boolean {
    return this.socket.readyState === this.socket.OPEN;
  }
}
