import type { Id } from '../../model/ids.js';
import { Random } from '../random.js';
import { ACCOUNT_CAUSES } from './causes/accounts.js';
import { CONDITION_CAUSES } from './causes/conditions.js';
import { LIMIT_CAUSES } from './causes/limits.js';
import { PANIC_CAUSES } from './causes/panics.js';
import { PROGRAM_CAUSES } from './causes/programs.js';
import { VALUE_CAUSES } from './causes/values.js';
import { errorAt } from './diagnostics.js';
import type { Site } from './excerpt.js';
import { Incident, type Cause, type Drawn } from './incident.js';
import type { LabelledText, Part } from './labelled-text.js';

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

const CAUSES = Object.entries({
  ...CONDITION_CAUSES,
  ...PANIC_CAUSES,
  ...VALUE_CAUSES,
  ...LIMIT_CAUSES,
  ...ACCOUNT_CAUSES,
  ...PROGRAM_CAUSES,
});

function writeFailure(cause: Cause, random: Random, transactionId: Id): LabelledText {
  const incident = new Incident(random, transactionId, cause.eras);
  if ('write' in cause) return cause.write(incident);
  const draw = <Value extends Part | Site>(part: Drawn<Value>): Value =>
    typeof part === 'function' ? part(incident) : part;
  const headline = draw(cause.headline);
  if ('statement' in cause) return incident.runtimeFailure(errorAt(headline, incident.own(cause.statement)));
  const error = errorAt(headline, draw(cause.site));
  return incident.runtimeFailure(...incident.frames(cause.paths), error);
}

type MessageGenerator = (random: Random, transactionId: Id) => string;

/** Draws by weight among the causes whose names pass `isWanted`. */
export function messageGenerator(isWanted: (cause: string) => boolean): MessageGenerator {
  const causes = CAUSES.flatMap(([name, cause]) =>
    isWanted(name) ? Array<Cause>(cause.weight).fill(cause) : [],
  );
  return (random, transactionId) => writeFailure(random.pick(causes), random, transactionId).text;
}

export const generateMessage = messageGenerator(() => true);

/** `perCause` failures of every cause, cause by cause. A new cause leaves the others' texts as they are. */
export function labelledFailures(perCause: number, seed = 1): LabelledFailure[] {
  return CAUSES.flatMap(([name, cause]) => {
    const random = new Random(seed, 'labelled', name);
    return Array.from({ length: perCause }, () => {
      const transactionId = random.id();
      const { text, codes, contracts, failedIn } = writeFailure(cause, random, transactionId);
      return {
        message: text,
        transactionId,
        cause: name,
        errorCodes: [...new Set(codes)],
        contract: failedIn ?? null,
        contracts: [...new Set(contracts)],
      };
    });
  });
}
