import assert from 'node:assert/strict';
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { contains } from '../../src/base/ranges.js';
import { openLevelStore } from '../../src/store/level/index.js';
import { repairLevelStore } from '../../src/store/level/repair/index.js';
import { FUZZ_TIMEOUT_MS, fuzzParameters } from '../fuzz/support.js';
import { sharedBySuite, tempFolder } from '../support/cleanup.js';
import {
  answerAt,
  answersOf,
  copyOf,
  editFile,
  filesLike,
  fingerprintOf,
  flipAt,
  HEIGHTS,
  livedStore,
  NOTES,
  trueBlockAt,
} from './level-damage-support.js';

const lived = sharedBySuite(livedStore);

const share = fc.noBias(fc.nat(9999)).map((number) => number / 10_000);
const harm = fc.record({
  // The files that hold records come up most often.
  files: fc.noBias(
    fc.constantFrom(/\.ldb$/, /\.ldb$/, /\.ldb$/, /\.ldb$/, /\.log$/, /\.log$/, /^MANIFEST/, /^CURRENT/),
  ),
  which: share,
  kind: fc.noBias(fc.constantFrom('flip', 'flip', 'zero', 'truncate', 'delete')),
  at: share,
  size: fc.noBias(fc.nat(4095)),
});
const harms = fc.oneof(
  { weight: 2, arbitrary: fc.tuple(harm) },
  fc.array(harm, { minLength: 2, maxLength: 3 }),
);

/** Gives the name of the file. */
function inflict(datadir, { files, which, kind, at, size }) {
  const paths = filesLike(datadir, files);
  const path = paths[Math.floor(which * paths.length)];
  if (!path) return '';
  const start = Math.floor(at * fs.statSync(path).size);
  if (kind === 'delete') fs.rmSync(path);
  if (kind === 'truncate') fs.truncateSync(path, start);
  if (kind === 'flip') flipAt(path, at, size % 8);
  if (kind === 'zero')
    editFile(path, (bytes) => bytes.fill(0, start, Math.min(bytes.length, start + size + 1)));
  return basename(path);
}

/** Closes it at once, as there may be thousands of runs. */
async function withStore(datadir, use) {
  const store = await openLevelStore({ datadir, create: true, lockWaitMs: 0 });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}

const refusal = (error) => {
  if (error.code !== 'store_unreadable') throw error;
  assert.match(error.message, /repair --datadir|restore a backup|--rebuild-search-index/);
  return 'refused';
};

/** A log that loses its end cannot be told from a crash, so its last commits may be undone, each whole. */
const statesAfter = (names) =>
  names.some((name) => name.endsWith('.log'))
    ? lived.history.slice(-1 - lived.commitsInLog)
    : [lived.answers];

async function checkOpening(datadir, states) {
  const answers = await withStore(datadir, async (store) => {
    const coverage = await store.coverage();
    const found = [];
    for (const height of HEIGHTS) {
      const answer = await answerAt(store, coverage, height);
      const transactionId = answer.errors?.[0]?.transactionId;
      if (transactionId) expect(await store.failuresOf(transactionId, { limit: 2 })).toHaveLength(1);
      found.push(answer);
    }
    return found;
  }).catch(refusal);
  if (answers !== 'refused') expect(states.some((state) => isDeepStrictEqual(state, answers))).toBe(true);
  return answers === 'refused';
}

async function checkRepair(datadir, into, states) {
  const before = fingerprintOf(datadir);
  const report = await repairLevelStore({ datadir, into }).catch(refusal);
  expect(fingerprintOf(datadir)).toEqual(before);
  if (report === 'refused') return 0;
  const { answers, notes } = await withStore(into, async (store) => ({
    answers: await answersOf(store),
    notes: await store.metadata(),
  }));
  const wrong = HEIGHTS.filter((height) => {
    const answer = answers[height];
    if (answer === 'missing') return false;
    // Where the log of changes has lost some, nothing is left to tell of them, and the report says so.
    const allowed = report.mayLackChanges ? lived.history : states;
    if (allowed.some((state) => isDeepStrictEqual(state[height], answer))) return false;
    // Entries that retention took from a block may be back.
    return !(lived.answers[height].state === 'partial' && isDeepStrictEqual(answer, trueBlockAt(height)));
  });
  expect(wrong.map((height) => [height, answers[height]])).toEqual([]);
  expect(HEIGHTS.filter((height) => contains(report.lost, height) && answers[height] !== 'missing')).toEqual(
    [],
  );
  if (!report.mayLackMetadata) expect([...notes]).toEqual(NOTES.map(({ name, text }) => [name, text]));
  return answers.filter((answer) => answer !== 'missing').length;
}

describe('field case 22: files that are cut, deleted, flipped or zeroed at random', () => {
  it(
    'give a refusal or right answers, and after a repair every height is right or a gap',
    async () => {
      const seen = { runs: 0, refused: 0, saved: 0 };
      const property = fc.asyncProperty(harms, async (some) => {
        const [datadir, into] = [copyOf(lived.datadir), join(tempFolder(), 'new')];
        const states = statesAfter(some.map((one) => inflict(datadir, one)));
        seen.saved += await checkRepair(datadir, into, states);
        seen.refused += Number(await checkOpening(datadir, states));
        seen.runs++;
        for (const folder of [datadir, into]) fs.rmSync(folder, { recursive: true, force: true });
      });
      await fc.assert(property, { ...fuzzParameters(10), endOnFailure: true });
      // Neither "refuse nothing" nor "save nothing" may pass.
      expect(seen.refused / seen.runs).toBeGreaterThan(0.25);
      expect(seen.saved / seen.runs).toBeGreaterThan(HEIGHTS.length / 2);
    },
    FUZZ_TIMEOUT_MS,
  );
});
