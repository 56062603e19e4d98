import { sleep } from '../base/clock.js';
import { SingleFlight } from '../base/concurrency.js';
import type { Context } from '../base/context.js';
import type { Sources } from '../nodes/sources.js';

const RETRY_MS = 1000;
/** A node gets this many tries once no other has work left, so that a hiccup needs no second run. */
const LAST_TRIES = 3;

/** Lets a job on several sporks wait for a node that is down, for as long as it has work on other nodes anyway. */
export class NodeOutages {
  private readonly working: Set<Sources>;
  private readonly givenUp = new Set<Sources>();
  private readonly waits = new SingleFlight<Sources, boolean>();

  constructor(
    nodes: readonly Sources[],
    private readonly context: Context,
  ) {
    this.working = new Set(nodes.filter((node) => node.network && !node.failure));
  }

  /** Resolves with true as soon as the node answers, and with false once the job has given it up. */
  answers(node: Sources): Promise<boolean> {
    return this.waits.run(node, () => this.waitFor(node));
  }

  hasGivenUp(node: Sources): boolean {
    return this.givenUp.has(node);
  }

  /** Call it when the node's share of the job has ended. */
  finish(node: Sources): void {
    this.working.delete(node);
  }

  private async waitFor(node: Sources): Promise<boolean> {
    const { clock, logger, signal } = this.context;
    for (let tries = 0, lastTries = 0; !signal.aborted && !this.givenUp.has(node); tries++) {
      if (await node.tryToConnect()) {
        this.working.add(node);
        return true;
      }
      this.working.delete(node);
      if (this.working.size === 0 && ++lastTries >= LAST_TRIES) break;
      if (tries === 0) logger.warn({ error: node.failure?.message }, 'a node is left out until it answers');
      await sleep(clock, RETRY_MS, signal);
    }
    this.givenUp.add(node);
    return false;
  }
}
