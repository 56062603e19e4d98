import { setImmediate as nextTurn } from 'node:timers/promises';
import pLimit, { type LimitFunction } from 'p-limit';
import type { Streamable } from '../../store/stream-snapshot.js';
import { Round } from './round.js';
import type { StreamStepper, StepResult } from './stepper.js';

/** So many steps begin in one turn of the event loop. The first are then sent while the last have not begun. */
const STEPS_PER_TURN = 64;
/** Each step holds a page of the store, which may be one long message. Replays take 16 of these by default. */
const STEPS_AT_ONCE = 24;

/** Asks for one step of its reader, and gets one call in return. */
export interface Walker {
  readonly reader: StreamStepper;
  onStride(stride: StepResult): void;
  onFailure(error: unknown): void;
}

interface Task {
  readonly run: (round: Round) => Promise<void>;
  readonly onFailure: (error: unknown) => void;
}

interface Gathering {
  readonly tasks: Task[];
  readonly walkers: Walker[];
}

/** The first takes the step, and the others adopt it. */
type Party = [Walker, ...Walker[]];

/** Gathers what is asked for in one turn of the event loop, and gives it one round. */
export class Rounds {
  private readonly steps = pLimit(STEPS_AT_ONCE);
  private gathering: Gathering | undefined;

  constructor(private readonly store: Streamable) {}

  join<T>(use: (round: Round) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.gather().tasks.push({ run: (round) => use(round).then(resolve, reject), onFailure: reject });
    });
  }

  /** It answers by callback: each commit brings every stream here, and a promise for each would cost too much. */
  step(walker: Walker): void {
    this.gather().walkers.push(walker);
  }

  private gather(): Gathering {
    if (this.gathering) return this.gathering;
    const gathering = (this.gathering = { tasks: [], walkers: [] });
    setImmediate(() => {
      this.gathering = undefined;
      void this.hold(gathering);
    });
    return gathering;
  }

  private async hold({ tasks, walkers }: Gathering): Promise<void> {
    let unanswered = [...tasks, ...walkers];
    try {
      await this.store.readForStreams((journal) => {
        const round = new Round(journal);
        const parties = partiesOf(walkers, round);
        unanswered = [];
        return Promise.all([...tasks.map(({ run }) => run(round)), stepAll(parties, round, this.steps)]);
      });
    } catch (error) {
      for (const asker of unanswered) asker.onFailure(error);
    }
  }
}

/** Only the latest party of each request is looked at. One step later, its parties are level anyway. */
function partiesOf(walkers: readonly Walker[], round: Round): Party[] {
  const parties: Party[] = [];
  const latest = new Map<string, Party>();
  for (const walker of walkers) {
    const { reader } = walker;
    const canShare = reader.canShareStep(round);
    const party = canShare ? latest.get(reader.subscription.digest) : undefined;
    if (party?.[0].reader.isLevelWith(reader)) {
      party.push(walker);
    } else {
      const founded: Party = [walker];
      parties.push(founded);
      if (canShare) latest.set(reader.subscription.digest, founded);
    }
  }
  return parties;
}

async function stepAll(parties: readonly Party[], round: Round, limit: LimitFunction): Promise<void> {
  const steps: Promise<void>[] = [];
  for (const party of parties) {
    if (steps.push(limit(() => stepTogether(party, round))) % STEPS_PER_TURN === 0) await nextTurn();
  }
  await Promise.all(steps);
}

function stepTogether(party: Party, round: Round): Promise<void> {
  const [first] = party;
  return first.reader.step(round).then(
    (stride) => {
      for (const walker of party)
        walker.onStride(walker === first ? stride : walker.reader.adopt(round, stride));
    },
    (error: unknown) => {
      for (const walker of party) walker.onFailure(error);
    },
  );
}
