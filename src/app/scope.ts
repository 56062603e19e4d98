import { Registry } from 'prom-client';
import { sharedAbortController } from '../base/abort.js';
import { systemClock, type Clock } from '../base/clock.js';
import type { Context } from '../base/context.js';
import { silentLogger, type Logger } from '../base/logger.js';
import { Metrics } from '../base/metrics.js';

export interface ScopeOptions {
  readonly logger?: Logger;
  readonly registry?: Registry;
  readonly clock?: Clock;
}

interface Closable {
  close(): Promise<unknown>;
}

/** The lifetime of a service or a command: the context that its parts share, and the order in which they close. */
export class Scope {
  readonly context: Context;
  private readonly shutdown = sharedAbortController();
  private readonly parts: Closable[] = [];
  private closing: Promise<void> | undefined;

  constructor({ logger = silentLogger, registry = new Registry(), clock = systemClock }: ScopeOptions) {
    this.context = { clock, logger, metrics: new Metrics(registry), signal: this.shutdown.signal };
  }

  /** Closes `part` with the scope, before the parts that were added earlier. */
  own<Part extends Closable>(part: Part): Part {
    this.parts.unshift(part);
    return part;
  }

  /** Aborts the context's signal, and closes the parts. Closing twice is harmless. */
  close(): Promise<void> {
    return (this.closing ??= this.closeParts());
  }

  private async closeParts(): Promise<void> {
    this.shutdown.abort();
    for (const part of this.parts) await part.close();
    this.context.metrics.unregister();
  }
}

export async function withScope<T>(options: ScopeOptions, use: (scope: Scope) => Promise<T>): Promise<T> {
  const scope = new Scope(options);
  try {
    return await use(scope);
  } finally {
    await scope.close();
  }
}
