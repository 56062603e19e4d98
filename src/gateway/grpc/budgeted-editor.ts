import { once } from 'node:events';
import type { ServerHttp2Stream } from 'node:http2';
import { ChunkedReply, type ReplyBudget } from '../../api/replies/reply-budget.js';
import type { TxErrorsError } from '../../base/errors.js';
import type { Release } from '../../base/semaphore.js';
import { SMALL_BYTES } from '../../store/sizes.js';
import { refuse } from './caller.js';
import type { FrameEditor } from './frame-rewriter.js';

const NOTHING = Buffer.alloc(0);
/** The memory for a message's parsed fields. Short results take several times their bytes; long ones are mostly text. */
const PARSED = { timesBytes: 8, mostBytes: 8 * 2 ** 20 };

/** Makes a large message wait for room before it is collected, and again before it is sent, in pieces. */
export class BudgetedEditor implements FrameEditor {
  private releaseIncoming: Release | undefined;

  constructor(
    private readonly editor: FrameEditor,
    private readonly caller: ServerHttp2Stream,
    private readonly budget: ReplyBudget,
  ) {}

  reserve(frameBytes: number): Promise<void> | undefined {
    if (frameBytes <= SMALL_BYTES) return undefined;
    const bytes = frameBytes + Math.min(PARSED.timesBytes * frameBytes, PARSED.mostBytes);
    return this.budget.reserveIncoming(this.caller, bytes).then(
      (release) => void (this.releaseIncoming = release),
      (error: TxErrorsError) => this.refuse(error),
    );
  }

  rewrite(frame: Buffer): Buffer | Promise<Buffer> {
    const rewritten = this.editor.rewrite(frame);
    if (Buffer.isBuffer(rewritten) && frame.length <= SMALL_BYTES) return rewritten;
    return this.sendInTurn(frame, [rewritten]);
  }

  /** Resolves with what is left to send. The first attempt comes in a list, so that its memory is freed while we wait. */
  private async sendInTurn(frame: Buffer, attempts: (Buffer | Promise<Buffer>)[]): Promise<Buffer> {
    const { caller, budget } = this;
    const build = (): Promise<Buffer> =>
      Promise.resolve(attempts.pop() ?? this.editor.rewrite(frame)).catch(() => frame);
    try {
      const outgoing = await budget.prepare(caller, build);
      if (!(outgoing instanceof ChunkedReply)) return outgoing;
      outgoing.pipe(caller, { end: false });
      await once(outgoing, 'close');
    } catch (error) {
      this.refuse(error as TxErrorsError);
    } finally {
      this.releaseIncoming?.();
    }
    return NOTHING;
  }

  /** Ends the call because the queue for room is full, or because the caller has left. */
  private refuse({ code, message }: TxErrorsError): void {
    refuse(this.caller, { code, message, retryAfter: '1' });
  }
}
