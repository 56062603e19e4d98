import fc from 'fast-check';

const DEFAULT_SEED = 20_260_101;

function wholeNumberFrom(variable: string, fallback: number): number {
  const text = process.env[variable];
  if (text === undefined || text === '') return fallback;
  if (!/^-?\d+$/.test(text)) throw new Error(`${variable} must be a whole number, not "${text}"`);
  return Number(text);
}

/** The same cases on every run, unless FUZZ_SEED picks others. FUZZ_RUNS multiplies their number. */
export function fuzzParameters(baseRuns: number): { seed: number; numRuns: number } {
  return {
    seed: wholeNumberFrom('FUZZ_SEED', DEFAULT_SEED),
    numRuns: baseRuns * Math.max(1, wholeNumberFrom('FUZZ_RUNS', 1)),
  };
}

/** Jest's time limit for a fuzz test, which grows with FUZZ_RUNS. */
export const FUZZ_TIMEOUT_MS = Math.min(60_000 * fuzzParameters(1).numRuns, 2 ** 31 - 1);

const EXTREME_VARINTS = [
  '00',
  '7f',
  '8000', // zero, padded
  '8080808000',
  'ffffffff07', // 2^31 - 1
  '8080808008', // 2^31
  'ffffffff0f', // 2^32 - 1
  '8080808010', // 2^32
  'ffffffffffffff0f', // 2^53 - 1
  '8080808080808010', // 2^53
  'ffffffffffffffffff01', // 2^64 - 1
  'ffffffffffffffffff7f', // past 64 bits
  '8080808080808080808001', // eleven bytes
];

// Unbiased, because fast-check's liking for small numbers would spend most edits on the first bytes.
const position = fc.noBias(fc.nat({ max: 0xff_ffff }));
const shortLength = fc.integer({ min: 1, max: 24 });

const edit = fc.oneof(
  { weight: 3, arbitrary: fc.record({ kind: fc.constant('flip'), at: position, bit: fc.nat(7) }) },
  fc.record({
    kind: fc.constant('insert'),
    at: position,
    bytes: fc.uint8Array({ minLength: 1, maxLength: 8 }),
  }),
  fc.record({ kind: fc.constant('delete'), at: position, length: shortLength }),
  fc.record({ kind: fc.constant('truncate'), at: position }),
  fc.record({
    kind: fc.constant('splice'),
    at: position,
    from: position,
    length: shortLength,
    overwrite: fc.boolean(),
  }),
  fc.record({
    kind: fc.constant('varint'),
    at: position,
    hex: fc.constantFrom(...EXTREME_VARINTS),
  }),
);

export type Edit = typeof edit extends fc.Arbitrary<infer Value> ? Value : never;

function applyEdit(bytes: Buffer, change: Edit): Buffer {
  const places = change.kind === 'insert' ? bytes.length + 1 : Math.max(1, bytes.length);
  const at = change.at % places;
  const replace = (length: number, by: ArrayLike<number>) =>
    Buffer.concat([bytes.subarray(0, at), Uint8Array.from(by), bytes.subarray(at + length)]);
  switch (change.kind) {
    case 'flip':
      return replace(1, [(bytes[at] ?? 0) ^ (1 << change.bit)]);
    case 'insert':
      return replace(0, change.bytes);
    case 'delete':
      return replace(change.length, []);
    case 'truncate':
      return replace(bytes.length, []);
    case 'splice': {
      const piece = bytes.subarray(change.from % places).subarray(0, change.length);
      return replace(change.overwrite ? piece.length : 0, piece);
    }
    case 'varint':
      return replace(1, Buffer.from(change.hex, 'hex'));
  }
}

/** One to four edits, for a test that has its bytes only later. Most often one, which gets deepest. */
export const edits: fc.Arbitrary<Edit[]> = fc.oneof(
  edit.map((one) => [one]),
  fc.array(edit, { minLength: 1, maxLength: 4 }),
);

/** A damaged copy. Edits can cancel out, so it may equal the original. */
export function applyEdits(original: Uint8Array, changes: readonly Edit[]): Buffer {
  return changes.reduce(applyEdit, Buffer.from(original));
}

/** Valid samples, each with a copy that differs from it. */
export function mutations(
  samples: fc.Arbitrary<Uint8Array>,
): fc.Arbitrary<{ original: Buffer; damaged: Buffer }> {
  return fc
    .tuple(samples, edits)
    .map(([sample, changes]) => ({
      original: Buffer.from(sample),
      damaged: applyEdits(sample, changes),
    }))
    .filter(({ original, damaged }) => !original.equals(damaged));
}
