// Each moment starts a server, gives it work, and resolves when it is to be killed. One that has
// missed what it aimed at resolves with another name, so that the figures count what was hit.
import { mkdirSync, watch } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { countHeights } from '../../dist/base/ranges.js';
import { removedHeights } from '../../dist/store/coverage.js';
import { until } from '../support/waiting.js';

export const RETAINED_BLOCKS = 600;
export const LIMIT_FLAGS = ['--retain-blocks', RETAINED_BLOCKS, '--confirm-removal'];
export const BACKFILL_BLOCKS = 300;
const HISTORY_BLOCKS = 400;
const COMPACTION_WAIT_MS = 4000;

/** Resolves at a seeded change in the store's folder, counted from the first file whose name matches. */
function fileChange({ place, random, signal }, firstName, most) {
  let left = random.between(1, most);
  let hasBegun = false;
  mkdirSync(place.datadir, { recursive: true });
  return new Promise((resolve) =>
    watch(place.datadir, { signal }, (_, name) => {
      hasBegun ||= firstName.test(name);
      if (hasBegun && name !== 'LOG' && --left === 0) resolve();
    }),
  );
}

async function lockTaken(round, condition) {
  const { place, signal } = round;
  const isTaken = async () => (await place.query(`select from pg_locks where ${condition}`)).length > 0;
  const taken = until('a lock', () => signal.aborted || isTaken(), 1);
  // So that no query is under way when the database is made to crash.
  round.meanwhile(() => taken);
  await taken;
}

const idle = () => 'idle';

async function creation(round) {
  const begun = round.place.datadir
    ? fileChange(round, /MANIFEST/, 18)
    : lockTaken(round, "locktype = 'advisory'");
  return Promise.race([begun, round.start().then(idle)]);
}

async function startUp(round) {
  const { place, random, life } = round;
  const due =
    place.datadir && random.chance(0.7)
      ? fileChange(round, /\.(ldb|log)$/, 12)
      : sleep((life.startMs * random.between(50, 99)) / 100);
  return Promise.race([due, round.start().then(idle)]);
}

async function liveIndexing(round) {
  const { chain, random, ledger, signal } = round;
  // A denied head looks like one that is not executed yet.
  if (round.isLost(chain.sealedHeight)) chain.seal();
  const server = await round.start();
  const isIndexed = async () =>
    (await server.client.search({ limit: 1 })).incomplete.every(({ state }) => state !== 'unindexed');
  // Only then is a new kind of failure news.
  await server.until('the head', (status) => Number(status.highest_height) === chain.sealedHeight);
  await until('the search index', isIndexed);
  const last = chain.sealedHeight + random.between(5, 60);
  round.meanwhile(async () => {
    for (; !signal.aborted; await sleep(5)) {
      const height = chain.sealedHeight + 1;
      if (height % 10 > 0 || round.isLost(height)) chain.seal();
      else {
        const word = `${String(height).replace(/\d/g, (digit) => 'ghijklmnop'[digit])}z`;
        ledger.novelties.set(height, word);
        chain.seal({ transactions: [{ error: `panic: a new kind, ${word}` }] });
      }
    }
  });
  await round.served(`block ${last}`, (status) => Number(status.highest_height) >= last);
}

async function historyFilling(round) {
  const from = round.chain.sealedHeight + 1;
  round.chain.sealMany(HISTORY_BLOCKS);
  const asked = round.askedAbout({ from, to: Infinity }, round.random.between(100, HISTORY_BLOCKS - 1));
  await round.start();
  await asked();
}

async function backfill(round) {
  const to = round.life.backfilledFrom - 1;
  const from = (round.life.backfilledFrom -= BACKFILL_BLOCKS);
  const asked = round.askedAbout({ from, to }, round.random.between(50, BACKFILL_BLOCKS - 1));
  const server = await round.start();
  await server.admin('POST', 'jobs', { type: 'backfill', start_height: from, end_height: to });
  await asked();
}

async function indexRebuild(round) {
  const server = await round.start(['--rebuild-search-index']);
  await sleep(round.random.between(0, 150));
  if (server.child.log.includes('the search index is whole')) return idle();
}

/** Starts with a limit that has blocks to remove, and resolves once some have gone. */
async function firstRemoval(round) {
  const { chain, ledger } = round;
  const before = countHeights(removedHeights(ledger.held.coverage));
  chain.sealMany(HISTORY_BLOCKS);
  ledger.horizon = chain.sealedHeight - RETAINED_BLOCKS + 1;
  await round.start(LIMIT_FLAGS);
  await round.served('a removal', (status) => status.pruned_blocks + status.partial_blocks > before);
}

async function retention(round) {
  await firstRemoval(round);
  await sleep(round.random.between(0, 20));
}

async function compaction(round) {
  await firstRemoval(round);
  const begun = round.place.datadir
    ? fileChange(round, /\.(ldb|log)$/, 25)
    : lockTaken(round, "locktype = 'relation' and mode = 'AccessExclusiveLock'");
  return Promise.race([begun, sleep(COMPACTION_WAIT_MS, idle())]);
}

export const MOMENTS = {
  'store creation': creation,
  'start-up': startUp,
  'live indexing': liveIndexing,
  'history filling': historyFilling,
  backfill,
  'index rebuild': indexRebuild,
  retention,
  compaction,
};

/** A store is created once, and the other moments need it to hold something and to have its rule. */
export function planMoments(random, count) {
  const opening = ['store creation', 'store creation', 'history filling'];
  const usual = Object.keys(MOMENTS).slice(1);
  const plan = [...opening];
  for (let bag = []; plan.length < count; plan.push(...bag.splice(random.between(0, bag.length - 1), 1)))
    if (bag.length === 0) bag = [...usual];
  return plan.slice(0, count);
}
