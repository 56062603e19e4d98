import type { Id } from '../../model/ids.js';
import { Random } from '../random.js';
import { ACCOUNT_CAUSES } from './causes/accounts.js';
import { CONDITION_CAUSES } from './causes/conditions.js';
import { LIMIT_CAUSES } from './causes/limits.js';
import { PANIC_CAUSES } from './causes/panics.js';
import { PROGRAM_CAUSES } from './causes/programs.js';
import { VALUE_CAUSES } from './causes/values.js';
import { Incident, type Cause } from './incident.js';
import type { LabelledText } from './labelled-text.js';

/** A simulated failure. Its labels come from how the text was built, not from reading it. */
export interface LabelledFailure {
  readonly message: string;
  readonly transactionId: Id;
  /** Shared by the failures that one fix would end. */
  readonly cause: string;
  /** Distinct, in the order of the text. A code that a contract's own text imitates is not one. */
  readonly errorCodes: number[];
  /** Where the first error is, as `A.<address>.<Name>`; null if that is not in a contract. */
  readonly contract: string | null;
  /** The contracts that real frames and errors are located in: distinct, in the order of the text. */
  readonly contracts: string[];
}

const CAUSES: readonly Cause[] = [
  ...CONDITION_CAUSES,
  ...PANIC_CAUSES,
  ...VALUE_CAUSES,
  ...LIMIT_CAUSES,
  ...ACCOUNT_CAUSES,
  ...PROGRAM_CAUSES,
];

const WEIGHTED_CAUSES = CAUSES.flatMap((cause) => Array<Cause>(cause.weight).fill(cause));

function writeFailure(cause: Cause, random: Random, transactionId: Id): LabelledText {
  return cause.write(new Incident(random, transactionId, cause.eras));
}

export function generateMessage(random: Random, transactionId: Id): string {
  return writeFailure(random.pick(WEIGHTED_CAUSES), random, transactionId).text;
}

/** Like `generateMessage`, among the causes whose names pass `isWanted`. */
export function messageGenerator(isWanted: (cause: string) => boolean): typeof generateMessage {
  const causes = WEIGHTED_CAUSES.filter(({ name }) => isWanted(name));
  return (random, transactionId) => writeFailure(random.pick(causes), random, transactionId).text;
}

/** `perCause` failures of every cause, cause by cause. A new cause leaves the others' texts as they are. */
export function labelledFailures(perCause: number, seed = 1): LabelledFailure[] {
  return CAUSES.flatMap((cause) => {
    const random = new Random(seed, 'labelled', cause.name);
    return Array.from({ length: perCause }, () => {
      const transactionId = random.id();
      const { text, codes, contracts, failedIn } = writeFailure(cause, random, transactionId);
      return {
        message: text,
        transactionId,
        cause: cause.name,
        errorCodes: [...new Set(codes)],
        contract: failedIn ?? null,
        contracts: [...new Set(contracts)],
      };
    });
  });
}
