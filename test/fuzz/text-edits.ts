// Edits of whole characters and values, which get past the checks that stop most edits of bytes.
import fc from 'fast-check';

const position = fc.noBias(fc.nat(0xff_ffff));

/** Pairs of a sample and a copy in which up to `maxEdits` short stretches are replaced by one of `words`. */
export function typos(samples, words, maxEdits = 3) {
  const edit = fc.tuple(position, fc.nat(2), fc.noBias(fc.constantFrom('', ...words)));
  const apply = (text, [at, length, word]) => {
    const start = at % (text.length + 1);
    return text.slice(0, start) + word + text.slice(start + length);
  };
  return fc
    .tuple(samples, fc.array(edit, { minLength: 1, maxLength: maxEdits }))
    .map(([original, edits]) => ({ original, damaged: edits.reduce(apply, original) }));
}

const ODD_VALUES = [
  null,
  true,
  false,
  0,
  1,
  -1,
  0.5,
  2 ** 32,
  2 ** 53,
  '',
  '0',
  '7',
  '-1',
  'x',
  [],
  {},
  [[]],
  [{}],
]
  .concat(['999999999999999', '9007199254740993', '0'.repeat(64), '\ud800', '\0', 'failed', '../x'])
  .map((value) => JSON.stringify(value));

export const valueEdits = fc.array(
  fc.record({
    kind: fc.noBias(fc.constantFrom('odd', 'copy', 'nudge', 'remove', 'repeat')),
    at: position,
    pick: position,
  }),
  { minLength: 1, maxLength: 2 },
);

function slotsIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[value, key], ...slotsIn(value[key])]);
}

function nudged(value, step) {
  if (typeof value === 'boolean') return !value;
  if (typeof value === 'number') return value + step;
  return typeof value === 'string'
    ? value.replace(/\d(?=\D*$)/, (digit) => (+digit + step + 10) % 10)
    : value;
}

/** A copy of a JSON value in which some parts are replaced, moved by one, removed or repeated. */
export function applyValueEdits(original, edits) {
  const root = JSON.parse(JSON.stringify(original));
  for (const { kind, at, pick } of edits) {
    const slots = slotsIn(root);
    if (slots.length === 0) break;
    const [owner, key] = slots[at % slots.length];
    const namesakes = slots.filter(([, name]) => name === key);
    if (kind === 'odd') owner[key] = JSON.parse(ODD_VALUES[pick % ODD_VALUES.length]);
    else if (kind === 'copy') owner[key] = structuredClone(namesakes[pick % namesakes.length][0][key]);
    else if (kind === 'nudge') owner[key] = nudged(owner[key], pick % 2 ? 1 : -1);
    else if (Array.isArray(owner))
      owner.splice(+key, 1, ...(kind === 'repeat' ? [owner[key], structuredClone(owner[key])] : []));
    else if (kind === 'repeat') owner[key.toUpperCase()] = structuredClone(owner[key]);
    else delete owner[key];
  }
  return root;
}
