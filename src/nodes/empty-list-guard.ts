import { ignoreError } from '../base/errors.js';
import type { BlockHeader } from '../model/ids.js';
import { getHeader } from './rpc/access-api.js';
import { CallError, invalidReply, isCallFailure, orNothing } from './rpc/call-error.js';
import type { Call, Connection } from './rpc/connection.js';
import { getErrorMessageByIndex, getErrorMessages } from './rpc/execution-api.js';

/**
 * An Execution node answers with an empty list for its own root block, whatever happened there.
 * So its empty list counts only above a height that it has really executed, or once it has
 * confirmed the block's first transaction.
 */
export class EmptyListGuard {
  private lowestExecuted = Infinity;
  private generation = -1;
  private confirming: { height: number; settled: Promise<unknown> } | undefined;

  constructor(private readonly connection: Pick<Connection, 'generation'>) {}

  /** Records that the node has shown results for this height. */
  noteExecuted(height: number): void {
    this.lowestExecuted = Math.min(this.lowest(), height);
  }

  /** A node that lacks a block above one that it had may have been started afresh from a later root. */
  noteNotFound(height: number): void {
    if (height >= this.lowest()) this.lowestExecuted = Infinity;
  }

  /** Resolves if the node's empty list for the block means "none failed"; else fails as a call does. */
  async confirm(call: Call, callAccess: Call, header: BlockHeader): Promise<void> {
    // Waiting for the confirmation of a lower block saves a call for each block in flight.
    if (this.lowest() > header.height && this.confirming && this.confirming.height < header.height) {
      await this.confirming.settled;
    }
    if (this.lowest() <= header.height) return;

    const confirmed = this.prove(call, callAccess, header);
    const mine = { height: header.height, settled: confirmed.catch(ignoreError) };
    if (header.height < (this.confirming?.height ?? Infinity)) this.confirming = mine;
    try {
      await confirmed;
    } finally {
      if (this.confirming === mine) this.confirming = undefined;
    }
  }

  private async prove(call: Call, callAccess: Call, header: BlockHeader): Promise<void> {
    const message = await getErrorMessageByIndex(call, header.id, 0).catch(async (error: unknown) => {
      if (isCallFailure(error) && error.reason === 'not_failed') return '';
      if (!isCallFailure(error, 'unimplemented')) throw error;
      // A node without the call by index shows that this is not its root by answering for the parent.
      const parent = await getHeader(callAccess, header.height - 1).catch(orNothing());
      if (!parent) throw new CallError('not_found', 'it cannot confirm its empty list');
      await getErrorMessages(call, parent.id);
      return '';
    });
    if (message !== '') throw invalidReply('its list is empty, yet it has a message for index 0');
    this.noteExecuted(header.height);
  }

  /** Forgets on each new connection, which may lead to another node, or to the same one with a new root. */
  private lowest(): number {
    if (this.generation !== this.connection.generation) {
      this.generation = this.connection.generation;
      this.lowestExecuted = Infinity;
    }
    return this.lowestExecuted;
  }
}
