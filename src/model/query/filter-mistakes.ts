import { quote } from '../../base/text.js';
import type { Fields } from '../schema/stream.js';
import type { Scalar } from './field-kinds.js';
import { FIELD_VALUES, type FieldValues } from './field-values.js';
import {
  holds,
  isBareAddress,
  isPartOperator,
  namesAccounts,
  type FilterList,
  type Term,
} from './filter-list.js';
import { ALL_TIMES } from './range.js';

/** Chains with simple addresses count from 0x01. A longer one that is not whole has probably lost digits. */
const MAX_SHORT_ADDRESS_DIGITS = 4;

/** Why filters on entries cannot mean what they say, with the remedy. They are valid all the same. */
export function filterMistakeIn({ terms, mustAllHold }: FilterList): string | undefined {
  for (const [at, term] of terms.entries()) {
    const flaw = misreadingOf(term) ?? impossibilityOf(term);
    if (flaw) return `filters[${at}], ${describe(term)}, ${flaw}`;
    const earlier = mustAllHold ? terms.slice(0, at) : [];
    const rival = earlier.find((other) => excludes(term, other) || excludes(other, term));
    if (rival)
      return `no entry has both ${describe(rival)} and ${describe(term)}; correct them, or for either one set filter_op to "or"`;
  }
  return undefined;
}

function describe({ field, operator, given }: Term): string {
  return `${field} ${operator} ${quote(given)}`;
}

function valuesOf({ field }: Term): FieldValues {
  return FIELD_VALUES[field as Fields['errors']];
}

/** What parsing takes in a search, where a wrong reading shows at once. */
function misreadingOf({ field, operator, given, wanted }: Term): string | undefined {
  const text = String(given).trim();
  const isContract = field.startsWith('contract');
  if (isPartOperator(operator))
    return isContract && /^0x/i.test(String(wanted))
      ? 'has no whole address after its 0x; write all 16 digits, or a part as in A.0123'
      : undefined;
  if (isContract || namesAccounts(field)) {
    const { length } = /^(?:a\.)?0x([0-9a-f]+)/i.exec(text)?.[1] ?? '';
    if (length > MAX_SHORT_ADDRESS_DIGITS && length < 16)
      return `has an address of ${length} digits; write all 16, with any leading zeros`;
  }
  if (field !== 'block_timestamp') return undefined;
  // A rule is kept as text, so each start would read -1h anew, and let go of what the last one protected.
  if (text.startsWith('-'))
    return 'would move with each start; give a time or a date, or for an age use retain';
  if (/^[\d-]+$/.test(text) && (operator === 'eq' || operator === 'lte'))
    return 'would leave out that day, as a date is its first instant; use gte, and lt with the day after';
  return undefined;
}

function impossibilityOf(term: Term): string | undefined {
  const { description, has, isNullable } = valuesOf(term);
  const isNegated = term.operator === 'ne';
  const isPossible =
    term.wanted === null
      ? isNegated || isNullable
      : trialsFor(term).some(
          (value) => has(String(value), term.ignoresCase) && term.test(value) !== isNegated,
        );
  return isPossible ? undefined : `fits no value of that field, which is ${description}; correct it`;
}

/** If any value of the field fits the term, one of these does. */
function trialsFor(term: Term): Scalar[] {
  const { examples } = valuesOf(term);
  if (!isPartOperator(term.operator)) return [...examples, ...fromWanted(term)];
  const part = String(term.wanted);
  const holdingPart = (example: string): string[] =>
    Array.from({ length: example.length + 1 }, (_, at) =>
      [at, at + part.length].map((end) => example.slice(0, at) + part + example.slice(end)),
    ).flat();
  return [part, ...examples, ...examples.map(String).flatMap(holdingPart)];
}

/** The value that a comparison names, and one just above it. */
function fromWanted({ field, wanted }: Term): Scalar[] {
  if (typeof wanted !== 'number') return typeof wanted === 'string' ? [wanted, `${wanted}.A`] : [];
  const numbers = [Math.floor(wanted), Math.floor(wanted) + 1];
  if (field !== 'block_timestamp') return numbers;
  return numbers.filter((time) => Math.abs(time) <= ALL_TIMES.to).map((time) => new Date(time).toISOString());
}

/** True only where it is certain that no entry passes both. */
function excludes(a: Term, b: Term): boolean {
  if (a.field !== b.field || valuesOf(a).isList) return false;
  const passesBoth = (value: Scalar | null): boolean =>
    [a, b].every((term) => holds(term, { [a.field]: value }));
  return decidingValues(a, b)?.some(passesBoth) === false;
}

/** If any value passes both, one of these does. Undefined where no short list decides that. */
function decidingValues(a: Term, b: Term): (Scalar | null)[] | undefined {
  const { operator, wanted } = a;
  if (typeof wanted === 'number')
    return operator === 'eq' || (operator.startsWith('gt') && b.operator.startsWith('lt'))
      ? fromWanted(a)
      : undefined;
  if (operator === 'eq' && !a.ignoresCase && !isBareAddress(wanted)) return [wanted];
  const isAnchored = operator === 'eq' || operator === 'starts_with' || operator === 'ends_with';
  return isAnchored && operator === b.operator && a.ignoresCase === b.ignoresCase
    ? [wanted, b.wanted]
    : undefined;
}
