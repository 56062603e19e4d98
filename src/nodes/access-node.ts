import { within } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { TxErrorsError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { EMULATOR_CHAIN_ID } from '../model/chains.js';
import type { BlockHeader, BlockRef, Id } from '../model/ids.js';
import { headerOf } from '../model/records.js';
import { continuesFrom, rethrowAsUnknownBlock } from './emulator-chain.js';
import type { NodeClient } from './node-client.js';
import type { Priority } from './pacer.js';
import * as api from './rpc/access-api.js';
import { CallError, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call } from './rpc/connection.js';
import { BlockStatus } from './rpc/protos.js';

const RECEIPTS_WAIT_MS = 1000;
const LARGE_JUMP = 100;
const HEAD_TRIES = 4;

export interface LocatedBlock {
  readonly header: BlockHeader;
  readonly isSealed: boolean;
}

/** The node no longer has a sealed block that it had. */
export class ChainReplacedError extends TxErrorsError {
  constructor(message: string) {
    super('conflict', message);
  }
}

/** Asks the Access node about the chain itself. Methods fail with a `CallError`, or `conflict` if the chain changes. */
export class AccessNode {
  /** Once set, a header of any other chain is refused. Only an emulator may have started from such a block. */
  chainId: string | undefined;
  /** The highest sealed block seen. */
  head: BlockHeader | undefined;

  constructor(
    readonly client: NodeClient,
    private readonly context: Context,
    private readonly outageAdvice?: string,
  ) {}

  /** The highest sealed height seen. It never goes back, though the node behind the address may. */
  get sealedHeight(): number | undefined {
    return this.head?.height;
  }

  caller(priority: Priority): Call {
    return this.client.caller({ priority, signal: this.context.signal });
  }

  /** A wrong head would widen the store's range for good, so a new one counts only if its height leads back to it. */
  async sealedHeader(): Promise<BlockHeader> {
    for (let tries = 1; ; tries++) {
      const reported = await api.getSealedHeader(this.caller('chain'));
      const { id, height = -1 } = this.head ?? {};
      const isNew = reported.height > height || (reported.height === height && reported.id !== id);
      if (!isNew || (await this.hasAtItsHeight(reported))) return this.accept(reported, true);
      if (tries === HEAD_TRIES)
        throw new CallError(
          'invalid_reply',
          `it names a head at height ${reported.height}, but lacks that block`,
        );
    }
  }

  async locate(block: BlockRef, priority: Priority): Promise<LocatedBlock> {
    const asking = api.getHeader(this.caller(priority), block);
    const mayBePassedOn = this.chainId === EMULATOR_CHAIN_ID && typeof block !== 'number';
    const reported = await (mayBePassedOn ? asking.catch(rethrowAsUnknownBlock) : asking);
    const isSealed = await this.isSealed(reported, typeof block === 'number', priority);
    return { header: await this.accept(reported, isSealed), isSealed };
  }

  get offersSubscriptions(): boolean {
    return !this.client.lacks(api.SUBSCRIBE_HEADERS);
  }

  /** Yields the sealed headers from `height` on, without a gap, until the loop is left or `signal` aborts. */
  async *sealedHeadersFrom(
    height: number,
    priority: Priority,
    signal: AbortSignal,
  ): AsyncGenerator<BlockHeader> {
    const request = { start_block_height: height, block_status: BlockStatus.sealed };
    const replies = this.client.stream<{ header: api.WireHeader | null }>(api.SUBSCRIBE_HEADERS, request, {
      priority,
      signal,
    });
    let expected = height;
    for await (const reply of replies) {
      const reported = api.headerFromWire(reply.header, BlockStatus.sealed);
      if (reported.height !== expected++)
        throw new CallError('invalid_reply', 'the subscription skipped a height');
      yield await this.accept(reported, true);
    }
  }

  /** The nodes that have a receipt for the block. This is only a hint, so it is empty unless the answer is quick. */
  async executorsOf(blockId: Id, priority: Priority): Promise<Id[]> {
    if (this.client.lacks(api.RECEIPTS)) return [];
    const executors = api.getExecutors(this.caller(priority), blockId).catch(orNothing());
    return (await within(this.context.clock, RECEIPTS_WAIT_MS, executors)) ?? [];
  }

  /** For `.catch`: turns a failed call to this node into the error that users see. */
  readonly rethrowAsUnavailable = (error: unknown): never => {
    if (!isCallFailure(error)) throw error;
    const what = error.kind === 'refused' ? 'rejects the call' : 'does not answer';
    const message = `the Access node at ${this.client.address} ${what} (${error.message})`;
    const advice = this.outageAdvice && error.kind === 'unreachable' ? `; ${this.outageAdvice}` : '';
    const publicMessage = `the Access node ${this.client.name} ${what} (${error.publicMessage})${advice}`;
    throw new TxErrorsError('unavailable', message + advice, { cause: error, publicMessage });
  };

  // The node is asked twice if need be, because a balancer may pass one call to a node that lags.
  private async hasAtItsHeight({ id, height }: BlockHeader): Promise<boolean> {
    const ask = (): Promise<BlockHeader | undefined> =>
      api.getHeader(this.caller('chain'), height).catch(orNothing('not_found', 'invalid_reply'));
    return ((await ask()) ?? (await ask()))?.id === id;
  }

  /**
   * Old nodes give no status, and others report an abandoned block as sealed once its height is. So a header that
   * was fetched by id counts only if the header at its height has the same id.
   */
  private async isSealed(
    header: api.ReportedHeader,
    wasFetchedByHeight: boolean,
    priority: Priority,
  ): Promise<boolean> {
    if (header.status === BlockStatus.unknown) {
      if (header.height > (this.sealedHeight ?? -1)) await this.sealedHeader();
      if (header.height > (this.sealedHeight ?? -1)) return false;
    } else if (header.status !== BlockStatus.sealed) {
      return false;
    }
    return wasFetchedByHeight || (await api.getHeader(this.caller(priority), header.height)).id === header.id;
  }

  private async accept(reported: api.ReportedHeader, isSealed: boolean): Promise<BlockHeader> {
    const isOfOtherChain = reported.chainId && this.chainId && reported.chainId !== this.chainId;
    if (isOfOtherChain && this.chainId !== EMULATOR_CHAIN_ID) {
      throw new CallError('invalid_reply', `the header is of chain ${quote(reported.chainId)}`);
    }
    const header = headerOf(reported);
    if (!isSealed) return header;
    if (this.head && header.height >= this.head.height) await this.checkDescent(reported, this.head);
    if (header.height > (this.sealedHeight ?? -1)) this.head = header;
    return header;
  }

  /** Checks that a new head is of the same chain as the last one. That costs no call if it is its child. */
  private async checkDescent(next: api.ReportedHeader, last: BlockHeader): Promise<void> {
    const call = this.caller('chain');
    if (this.chainId === EMULATOR_CHAIN_ID) {
      if (await continuesFrom(call, last, next)) return;
      throw new ChainReplacedError(
        `the emulator no longer has block ${last.id} at height ${last.height}; it has restarted or rolled back, and only serve can follow that`,
      );
    }
    if (next.id === last.id || next.parentId === last.id) return;
    // A node of the next spork lacks the old head.
    const again =
      next.height === last.height
        ? next
        : await api.getHeader(call, last.height).catch(orNothing('not_found'));
    if (again && again.id !== last.id) {
      const change = `the Access node had block ${last.id} at height ${last.height}, and now has ${again.id}`;
      throw new ChainReplacedError(`${change}; another network has taken over ${this.client.address}`);
    }
    // A header that was fetched by height moves the head too, so one that lies far ahead is confirmed.
    if (next.height - last.height > LARGE_JUMP && !(await this.hasAtItsHeight(next))) {
      throw new CallError('invalid_reply', `it names two blocks for height ${next.height}`);
    }
  }
}
