import type { Context } from '../base/context.js';
import { messageOf } from '../base/errors.js';
import { refusedCertificate } from '../base/fetch-failure.js';
import { NODE_UNREACHABLE } from './options.js';

/** Logs when the Access node goes away and when it is back, however many calls fail in between. */
export class Reachability {
  private isDown = false;

  constructor(
    private readonly node: string,
    private readonly context: Pick<Context, 'logger' | 'signal'>,
  ) {}

  failed(error: unknown): void {
    const { logger, signal } = this.context;
    if (!this.isDown && !signal.aborted)
      logger.warn(
        { node: this.node, error: refusedCertificate(error) ?? messageOf(error) },
        NODE_UNREACHABLE,
      );
    this.isDown = true;
  }

  reached(): void {
    if (this.isDown)
      this.context.logger.info({ node: this.node }, 'the gateway reaches the Access node again');
    this.isDown = false;
  }
}
