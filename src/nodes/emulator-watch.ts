import { sleep } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { hasCode, ignoreError } from '../base/errors.js';
import type { BlockHeader } from '../model/ids.js';
import { ChainReplacedError, type AccessNode } from './access-node.js';
import { continuesFrom } from './emulator-chain.js';
import { getSealedHeader } from './rpc/access-api.js';

const POLL_MS = 500;

/**
 * Notices that the emulator no longer has the highest block seen. Nothing announces that: a rollback
 * breaks no connection, and may be followed by no block. On any other chain a lower head is only lag.
 */
export class EmulatorWatch {
  private replacement: ChainReplacedError | undefined;
  private lastCheck: Promise<unknown> = Promise.resolve();
  private nextCheck: Promise<void> | undefined;

  constructor(
    private readonly access: AccessNode,
    private readonly context: Context,
  ) {}

  /**
   * Resolves if every header seen before this call is still of the emulator's chain. Fails with a
   * `ChainReplacedError`, from then on, if not; and with `unavailable` if the emulator does not say.
   */
  confirm(): Promise<void> {
    // Callers share a check, but never one that began before they asked.
    return (this.nextCheck ??= this.lastCheck.then(() => {
      this.nextCheck = undefined;
      const check = this.check().catch(this.access.rethrowAsUnavailable);
      this.lastCheck = check.catch(ignoreError);
      return check;
    }));
  }

  /** Like `confirm`, but also resolves if the emulator is down. */
  async confirmIfUp(): Promise<void> {
    await this.confirm().catch((error: unknown) => {
      if (!hasCode(error, 'unavailable')) throw error;
    });
  }

  /** Runs until shutdown, or fails with a `ChainReplacedError`. */
  async run(): Promise<void> {
    const { clock, signal } = this.context;
    for (; !signal.aborted; await sleep(clock, POLL_MS, signal)) await this.confirmIfUp();
  }

  private async check(): Promise<void> {
    const { head, client } = this.access;
    if (!this.replacement && head && !(await this.stillHas(head))) {
      this.replacement = new ChainReplacedError(
        `the emulator at ${client.address} has restarted or rolled back, and no longer has block ${head.height}; try again`,
      );
    }
    if (this.replacement) throw this.replacement;
  }

  private async stillHas(head: BlockHeader): Promise<boolean> {
    const call = this.access.caller('chain');
    return continuesFrom(call, head, await getSealedHeader(call));
  }
}
