import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import * as api from '../flow/access-api.js';
import { CallError, isCallFailure, orNothing } from '../flow/call-error.js';
import type { Call } from '../flow/connection.js';
import type { BlockHeader, BlockRef, Id } from '../flow/ids.js';
import { BlockStatus } from '../flow/protos.js';
import { headerOf } from '../store/records.js';
import type { Priority } from './pacer.js';
import type { Upstream } from './upstream.js';

const RECEIPTS_WAIT_MS = 1000;

export interface LocatedBlock {
  readonly header: BlockHeader;
  readonly isSealed: boolean;
}

/** What the Access node tells about the chain itself. Methods fail with a `CallError`. */
export class AccessNode {
  /** The highest sealed height seen. It never goes back, though the node behind the address may. */
  sealedHeight: number | undefined;
  /** Once set, a header of any other chain is refused. */
  chainId: string | undefined;
  /** Calls that the node lacks, by the connection on which it said so. */
  private readonly lacking = new Map<string, number>();

  constructor(
    readonly upstream: Upstream,
    private readonly context: Context,
  ) {}

  caller(priority: Priority): Call {
    return this.upstream.caller({ priority, signal: this.context.signal });
  }

  async sealedHeader(): Promise<BlockHeader> {
    return this.accept(await api.getSealedHeader(this.caller('urgent')), true);
  }

  async locate(block: BlockRef, priority: Priority): Promise<LocatedBlock> {
    const reported = await api.getHeader(this.caller(priority), block);
    const isSealed =
      reported.status === BlockStatus.unknown
        ? await this.isSealed(reported, typeof block === 'number', priority)
        : reported.status === BlockStatus.sealed;
    return { header: this.accept(reported, isSealed), isSealed };
  }

  get offersSubscriptions(): boolean {
    return this.offers('subscriptions');
  }

  /** Sealed headers from `height` on, without a hole, until the loop is left or `signal` aborts. */
  async *sealedHeadersFrom(
    height: number,
    priority: Priority,
    signal: AbortSignal,
  ): AsyncGenerator<BlockHeader> {
    const request = { start_block_height: height, block_status: BlockStatus.sealed };
    const replies = this.upstream.stream<{ header: api.WireHeader | null }>(
      'SubscribeBlockHeadersFromStartHeight',
      request,
      { priority, signal },
    );
    let expected = height;
    try {
      for await (const reply of replies) {
        const reported = api.headerFromWire(reply.header, BlockStatus.sealed);
        if (reported.height !== expected++)
          throw new CallError('invalid_reply', 'the subscription skipped a height');
        yield this.accept(reported, true);
      }
    } catch (error) {
      this.noteIfLacking('subscriptions', error);
      throw error;
    }
  }

  /** The nodes with a receipt for the block. Only a hint, so it is empty if not to be had quickly. */
  async executorsOf(blockId: Id, priority: Priority): Promise<Id[]> {
    if (!this.offers('receipts')) return [];
    const executors = api.getExecutors(this.caller(priority), blockId).catch((error: unknown) => {
      this.noteIfLacking('receipts', error);
      return orNothing()(error);
    });
    return (await within(this.context.clock, RECEIPTS_WAIT_MS, executors)) ?? [];
  }

  /** The error that users see when a call to this node has failed. */
  unavailable(error: CallError): TxErrorsError {
    const message = `the Access node at ${this.upstream.name} does not answer (${error.message})`;
    return new TxErrorsError('unavailable', message, { cause: error });
  }

  // Old nodes give no status. A block asked for by id may also lie on a fork that was left.
  private async isSealed(header: BlockHeader, isOnChain: boolean, priority: Priority): Promise<boolean> {
    if (header.height > (this.sealedHeight ?? -1)) await this.sealedHeader();
    if (header.height > (this.sealedHeight ?? -1)) return false;
    return isOnChain || (await api.getHeader(this.caller(priority), header.height)).id === header.id;
  }

  private accept(reported: api.ReportedHeader, isSealed: boolean): BlockHeader {
    if (reported.chainId && this.chainId && reported.chainId !== this.chainId) {
      throw new CallError('invalid_reply', `the header is of chain ${quote(reported.chainId)}`);
    }
    if (isSealed) this.sealedHeight = Math.max(this.sealedHeight ?? 0, reported.height);
    return headerOf(reported);
  }

  private offers(feature: string): boolean {
    return this.lacking.get(feature) !== this.upstream.connection.generation;
  }

  private noteIfLacking(feature: string, error: unknown): void {
    if (isCallFailure(error, 'unimplemented')) this.lacking.set(feature, this.upstream.connection.generation);
  }
}
