// Finds filters that are valid, but cannot mean what they say. A keep rule with one would protect nothing.
import { quote } from '../../base/text.js';
import { ADDRESS, CONTRACT, TIME, type Scalar } from './field-types.js';
import { foldCase } from './filter.js';
import type { FilterList, ListedCondition } from './filter-list.js';
import { isBareAddress, isPartOperator, valueTest, type Condition } from './matcher.js';
import { ALL_TIMES } from './range.js';

/** Chains with simple addresses count from 0x01. A longer one that is not whole has probably lost digits. */
const MAX_SHORT_ADDRESS_DIGITS = 4;

/** Describes the first mistake and its remedy. */
export function filterMistakeIn({ conditions, mustAllHold }: FilterList): string | undefined {
  for (const [at, condition] of conditions.entries()) {
    const mistake = misreadingOf(condition) ?? impossibilityOf(condition);
    if (mistake) return `filters[${at}], ${describe(condition)}, ${mistake}`;
    const earlier = mustAllHold ? conditions.slice(0, at) : [];
    const rival = earlier.find((other) => excludes(condition, other) || excludes(other, condition));
    if (rival)
      return `no entry has both ${describe(rival)} and ${describe(condition)}; correct them, or for either one set filter_op to "or"`;
  }
  return undefined;
}

function describe({ name, operator, given }: ListedCondition): string {
  return `${name} ${operator} ${quote(given)}`;
}

/** Finds values that parse as something else than was meant. A search takes them, since its answer shows that at once. */
function misreadingOf({ field, operator, given, wanted }: ListedCondition): string | undefined {
  const text = String(given).trim();
  const isContract = field.type === CONTRACT;
  if (isPartOperator(operator))
    return isContract && /^0x/i.test(String(wanted))
      ? 'has no whole address after its 0x; write all 16 digits, or a part as in A.0123'
      : undefined;
  if (isContract || field.type === ADDRESS) {
    const { length } = /^(?:a\.)?0x([0-9a-f]+)/i.exec(text)?.[1] ?? '';
    if (length > MAX_SHORT_ADDRESS_DIGITS && length < 16)
      return `has an address of ${length} digits; write all 16, with any leading zeros`;
  }
  if (field.type !== TIME) return undefined;
  // A rule is kept as text, so each start would read -1h anew, and let go of what the last one protected.
  if (text.startsWith('-'))
    return 'would move with each start; give a time or a date, or for an age use retain';
  if (/^[\d-]+$/.test(text) && (operator === 'eq' || operator === 'lte'))
    return 'would leave out that day, as a date is its first instant; use gte, and lt with the day after';
  return undefined;
}

function impossibilityOf(condition: Condition): string | undefined {
  const { field, operator, ignoresCase, wanted } = condition;
  const test = valueTest(condition);
  // A filter with `ne` is a mistake if the value that it excludes never occurs.
  const isNegated = operator === 'ne';
  const isPossible =
    wanted === null
      ? isNegated || field.isNullable
      : valuesToTry(condition).some(
          (value) => field.type.isPossible(String(value), ignoresCase) && test(value) !== isNegated,
        );
  return isPossible
    ? undefined
    : `fits no value of that field, which is ${field.type.description}; correct it`;
}

/** If any value of the field fits the condition, one of these does. */
function valuesToTry(condition: Condition): Scalar[] {
  const { examples } = condition.field.type;
  if (!isPartOperator(condition.operator)) return [...examples, ...valuesNearWanted(condition)];
  const part = condition.ignoresCase ? foldCase(String(condition.wanted)) : String(condition.wanted);
  const holdingPart = (example: string): string[] =>
    Array.from({ length: example.length + 1 }, (_, at) =>
      [at, at + part.length].map((end) => example.slice(0, at) + part + example.slice(end)),
    ).flat();
  return [part, ...examples, ...examples.map(String).flatMap(holdingPart)];
}

/** Gives the value that a comparison names, and one just above it. */
function valuesNearWanted({ field, wanted }: Condition): Scalar[] {
  if (typeof wanted !== 'number') return typeof wanted === 'string' ? [wanted, `${wanted}.A`] : [];
  const numbers = [Math.floor(wanted), Math.floor(wanted) + 1];
  if (field.type !== TIME) return numbers;
  return numbers.filter((time) => Math.abs(time) <= ALL_TIMES.to).map((time) => new Date(time).toISOString());
}

/** Returns true only if it is certain that no entry passes both. */
function excludes(a: Condition, b: Condition): boolean {
  if (a.name !== b.name || a.field.isList) return false;
  return decidingValues(a, b)?.filter(valueTest(a)).some(valueTest(b)) === false;
}

/** If any value passes both, one of these does. Returns undefined if no short list decides that. */
function decidingValues(a: Condition, b: Condition): (Scalar | null)[] | undefined {
  const { operator, wanted } = a;
  if (typeof wanted === 'number')
    return operator === 'eq' || (operator.startsWith('gt') && b.operator.startsWith('lt'))
      ? valuesNearWanted(a)
      : undefined;
  if (operator === 'eq' && !a.ignoresCase && !isBareAddress(wanted)) return [wanted];
  const isAnchored = operator === 'eq' || operator === 'starts_with' || operator === 'ends_with';
  return isAnchored && operator === b.operator && a.ignoresCase === b.ignoresCase
    ? [wanted, b.wanted]
    : undefined;
}
