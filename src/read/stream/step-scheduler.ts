import pLimit from 'p-limit';
import { TxErrorsError } from '../../base/errors.js';
import { shareEventLoop } from '../../base/time-slices.js';
import type { Streamable } from '../../store/stream-snapshot.js';
import type { StreamReader } from './reader.js';
import { SharedSnapshot } from './shared-snapshot.js';
import type { Step } from './step.js';

/** Each step holds a page of the store, which may be one long message. Replays take 16 of these by default. */
const STEPS_AT_ONCE = 24;

/**
 * A stream that wants a step. It is answered by one call of `onStep` or `onFailure`: each commit brings
 * every stream here, and promises for each would triple the cost.
 */
export interface Stepper {
  /** A stream has no reader until it has started, and shares no step until then. */
  readonly reader: StreamReader | undefined;
  takeStep(shared: SharedSnapshot): Promise<Step | undefined>;
  onStep(step: Step | undefined): void;
  onFailure(error: unknown): void;
}

/** Streams that would take the same step. The first takes it for all. */
type Group = [Stepper, ...Stepper[]];

/** Runs the steps that are asked for in one turn of the event loop on one snapshot. */
export class StepScheduler {
  private readonly limit = pLimit(STEPS_AT_ONCE);
  private readonly waiting: Stepper[] = [];

  constructor(private readonly store: Streamable) {}

  schedule(stepper: Stepper): void {
    if (this.waiting.push(stepper) === 1) setImmediate(() => void this.runAll(this.waiting.splice(0)));
  }

  private async runAll(unanswered: Stepper[]): Promise<void> {
    try {
      await this.store.readForStreams(async (snapshot) => {
        const shared = new SharedSnapshot(snapshot);
        const groups = groupsOf(unanswered.splice(0), shared);
        const queue = groups.values();
        let rawError: unknown;
        const work = async (): Promise<void> => {
          for (const group of queue) {
            await shareEventLoop();
            try {
              const step = await group[0].takeStep(shared);
              for (const stepper of group) stepper.onStep(step);
            } catch (error) {
              if (error instanceof TxErrorsError) {
                for (const stepper of group) stepper.onFailure(error);
              } else {
                rawError = error;
                unanswered.push(...group);
              }
            }
          }
        };
        await Promise.all(groups.slice(0, STEPS_AT_ONCE).map(() => this.limit(work)));
        // The store gives a back end's own error, such as damage, its code and its remedy.
        if (unanswered.length > 0) throw rawError;
      });
    } catch (error) {
      for (const stepper of unanswered) stepper.onFailure(error);
    }
  }
}

/** A stream is compared only with the latest group of its request. One step later, those groups are level anyway. */
function groupsOf(steppers: readonly Stepper[], shared: SharedSnapshot): Group[] {
  const groups: Group[] = [];
  const latest = new Map<string, Group>();
  for (const stepper of steppers) {
    const reader = stepper.reader?.canShareStep(shared) ? stepper.reader : undefined;
    const group = reader && latest.get(reader.subscription.digest);
    if (reader && group?.[0].reader?.isLevelWith(reader)) {
      group.push(stepper);
    } else {
      const own: Group = [stepper];
      groups.push(own);
      if (reader) latest.set(reader.subscription.digest, own);
    }
  }
  return groups;
}
