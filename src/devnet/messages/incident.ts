import type { Id } from '../../model/ids.js';
import type { Random } from '../random.js';
import { callFrame } from './diagnostics.js';
import type { Site } from './excerpt.js';
import type { LabelledText, Part } from './labelled-text.js';
import { atStage, cadenceError, hasWrapper, wrapper, type Era, type Stage } from './layouts.js';

/** Something that a developer would fix once. Most fail in a contract or in the transaction; others write their own text. */
export type Cause = {
  /** How often it is drawn, relative to the others. */
  readonly weight: number;
  /** The eras to draw from, evenly, so a repeat makes one likelier. The default is those with the wrapper. */
  readonly eras?: readonly Era[];
} & (
  | { readonly paths: readonly CallPath[]; readonly headline: Drawn<Part>; readonly site: Drawn<Site> }
  | { readonly headline: Drawn<Part>; readonly statement: string }
  | { readonly write: (incident: Incident) => LabelledText }
);

/** A part of a text that is fixed, or drawn for each failure. */
export type Drawn<Value> = Value | ((incident: Incident) => Value);

/** A statement of the transaction, and then the calls that it leads to. */
export type CallPath = readonly [statement: string, ...calls: Site[]];

const CURRENT_ERAS: readonly Era[] = ['advising', 'advising', 'wrapped'];
export const EVERY_ERA: readonly Era[] = [...CURRENT_ERAS, ...CURRENT_ERAS, 'unwrapped', 'uncoded'];
export const CODED_ERAS: readonly Era[] = [...CURRENT_ERAS, 'unwrapped'];

const INDENTS = ['        ', '        ', '    ', '            ', '\t\t'];

/** One failure: the details that differ between two failures with the same cause. */
export class Incident {
  readonly account: string;
  readonly era: Era;
  readonly #indent: string;
  #line: number;

  constructor(
    readonly random: Random,
    readonly transactionId: Id,
    eras = CURRENT_ERAS,
  ) {
    this.account = random.hex(8);
    this.era = random.pick(eras);
    this.#indent = random.pick(INDENTS);
    this.#line = random.between(2, random.chance(0.15) ? 140 : 30);
  }

  amount(min: number, max: number): string {
    return (this.random.between(min * 1e8, max * 1e8) / 1e8).toFixed(8);
  }

  /** A number of one digit, up to as many as a resource's UUID has. */
  itemId(): number {
    return this.random.between(1, 10 ** this.random.between(1, 9)) * this.random.pick([1, 1, 274_877]);
  }

  /** An EVM address in mixed case, as one with a checksum is. */
  evmAddress(): string {
    const digits = this.random.hex(20);
    return `0x${digits.replace(/[a-f]/g, (digit) => (this.random.chance(0.5) ? digit.toUpperCase() : digit))}`;
  }

  /** A statement of the transaction's own script, below the one before. */
  own(source: string): Site {
    this.#line += this.random.between(2, 6);
    return { location: this.transactionId, line: this.#line, indent: this.#indent, source };
  }

  /** The frames of one of the paths. They first appeared while errors were still unwrapped. */
  frames(paths: readonly CallPath[]): LabelledText[] {
    if (this.era === 'uncoded' || (this.era === 'unwrapped' && this.random.chance(0.7))) return [];
    const [statement, ...calls] = this.random.pick(paths);
    return [this.own(statement), ...calls].map((site) => callFrame(site));
  }

  /** The whole message for an error of the node's. */
  failure(stage: Stage, error: LabelledText): LabelledText {
    return hasWrapper(this.era) ? wrapper(atStage(stage, error)) : error;
  }

  checkingFailure(...errors: Part[]): LabelledText {
    return this.failure('transaction preprocess', cadenceError(this.era, errors));
  }

  runtimeFailure(...blocks: Part[]): LabelledText {
    return this.failure('transaction execute', cadenceError(this.era, blocks));
  }
}
