import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { contains } from '../../src/base/ranges.js';
import { EVERY_FAILURE } from '../../src/model/query/filter.js';
import { accountsIn, placeholderEntry, withAccounts } from '../../src/model/records.js';
import { accountsOf, blockAt, count, failure, headerAt, idOf, unknownAt } from '../store/blocks.js';
import { runsOf } from '../support/backends.js';
import { tempFolder } from '../support/cleanup.js';
import { outcomeOf, startRetention } from './support.js';

// Each run makes and reopens a store, so `make test` takes only the first few.
const RUNS = Number(process.env.RETENTION_RUNS ?? runsOf(process.env.TEST_ALL ? 40 : 10, 5));
const SEED = Number(process.env.RETENTION_SEED ?? 7);

// Across height 64, where a run of the store ends. Blocks are 800 ms apart.
const [FIRST, BLOCKS] = [50, 24];
const HEIGHTS = count(BLOCKS, FIRST);
const timeAt = (height) => headerAt(height).timestamp.getTime();
const anyHeight = fc.constantFrom(...HEIGHTS);

/** What really happened. Index 0 is always a success. */
function trueBlock(height, codes) {
  const entries = codes.map((code, n) =>
    failure(idOf(`${height} ${n}`), n + 1, `[Error Code: ${code}] at ${height}`),
  );
  return withAccounts(blockAt(height, entries), accountsOf);
}

const FORMS = {
  whole: (block) => block,
  withoutAccounts: (block) => withAccounts(block, () => undefined),
  withoutTexts: ({ height, errors }) =>
    blockAt(
      height,
      errors.map((entry) => placeholderEntry(entry.transactionId, entry.index)),
    ),
  unknown: ({ height }) => unknownAt(height),
};

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const anyRule = fc.record({
  code: maybe(fc.constantFrom(1001, 1002, 1003)),
  account: maybe(fc.constantFrom('1', '2').map((digit) => digit.repeat(16))),
  isEither: fc.boolean(),
  retainSeconds: maybe(fc.integer({ min: 1, max: 20 })),
  expiresAt: maybe(anyHeight.map(timeAt)),
});
const anyPolicy = fc.record({
  limits: fc.record({
    blocks: maybe(fc.nat(12)),
    durationMs: maybe(fc.nat(15_000)),
    perAccount: maybe(fc.integer({ min: 1, max: 3 })),
    // No store is that small, so this limit takes all that it may.
    bytes: fc.constantFrom(undefined, undefined, undefined, undefined, 1),
  }),
  rules: fc.array(anyRule, { maxLength: 2 }),
});
const anyWrite = fc.record({
  height: anyHeight,
  form: fc.constantFrom('whole', 'whole', 'whole', ...Object.keys(FORMS)),
});
const anyAction = fc.oneof(
  { weight: 4, arbitrary: fc.record({ writes: fc.array(anyWrite, { minLength: 3, maxLength: 12 }) }) },
  { weight: 3, arbitrary: fc.record({ waitMs: fc.nat(4000) }) },
  { weight: 2, arbitrary: fc.record({ killAfter: fc.nat(2), policy: maybe(anyPolicy) }) },
  { weight: 2, arbitrary: fc.record({ ruleName: fc.constantFrom('a', 'b'), rule: maybe(anyRule) }) },
  { weight: 2, arbitrary: fc.record({ togglePin: anyHeight }) },
  { weight: 1, arbitrary: fc.record({ deleteAt: anyHeight }) },
);

function definitionOf({ code, account, isEither, retainSeconds, expiresAt }, name) {
  return {
    name,
    filters: [
      code && { field: 'error_code', value: code },
      account && { field: 'account', value: account },
    ].filter(Boolean),
    filter_op: isEither ? 'or' : 'and',
    retain: retainSeconds && `${retainSeconds}s`,
    expires: expiresAt && new Date(expiresAt).toISOString(),
  };
}

/** Says what is protected and what is over a limit, from the true blocks and with none of the product's code. */
class Oracle {
  adminRules = new Map();
  pins = new Set();
  now = timeAt(FIRST + 10);

  constructor(truth, policy) {
    Object.assign(this, { truth, policy });
  }

  rulesInForce(height) {
    return [...this.policy.rules, ...this.adminRules.values()].filter(
      ({ retainSeconds = Infinity, expiresAt = Infinity }) =>
        timeAt(height) <= expiresAt && timeAt(height) + 1000 * retainSeconds > this.now,
    );
  }

  protects(height, entry) {
    const matches = ({ code, account, isEither }) => {
      const tests = [
        code && entry.errorMessage.includes(`: ${code}]`),
        account && accountsIn(entry).includes(account),
      ];
      const given = tests.filter((test) => test !== undefined);
      return given.length === 0 || given[isEither ? 'some' : 'every'](Boolean);
    };
    return this.pins.has(height) || this.rulesInForce(height).some(matches);
  }

  isExpired(height, head) {
    const { blocks = Infinity, durationMs = Infinity, bytes } = this.policy.limits;
    return bytes !== undefined || height <= head - blocks || timeAt(height) < this.now - durationMs;
  }

  isSurplus(height, entry, held) {
    const { perAccount = Infinity } = this.policy.limits;
    const newer = held.flatMap((block) =>
      block.errors.filter(({ index }) => (block.height - height || index - entry.index) > 0),
    );
    return accountsIn(entry).every(
      (account) => newer.filter((other) => accountsIn(other).includes(account)).length >= perAccount,
    );
  }
}

const heldIn = async (store) =>
  (await Promise.all(HEIGHTS.map((height) => store.block(height)))).filter(Boolean);

/** Each true failure that the store has given up, as `height/index`. Every answer is checked on the way. */
async function removedFrom({ store, lookup }, truth) {
  const removed = new Set();
  const { complete } = await store.coverage();
  for (const { id, height, errors } of truth) {
    const block = await outcomeOf(lookup.block(height));
    const tried = block !== 'out_of_range' || contains((await store.coverage()).pruned ?? [], height);
    if (contains(complete, height)) expect(block.errors.length).toBe(errors.length);
    if (block.errors) expect(block.errors.length + (block.omitted?.length ?? 0)).toBe(errors.length);
    for (const { index, transactionId, errorMessage } of errors) {
      const answer = await outcomeOf(lookup.entry(height, index));
      const others = [lookup.entry(id, transactionId), lookup.transaction(transactionId, { limit: 1 })];
      expect([answer, ...(await Promise.all(others.map(outcomeOf)))]).not.toContain('not_failed');
      if (answer.errorMessage && !answer.placeholder) expect(answer.errorMessage).toBe(errorMessage);
      if (answer === 'out_of_range' && tried) removed.add(`${height}/${index}`);
    }
  }
  return removed;
}

async function expectIndexInStep(store) {
  const entries = (await heldIn(store)).flatMap(({ height, errors }) =>
    errors.map((entry) => ({ ...entry, height })),
  );
  await store.readForSearch(async (snapshot) => {
    const { failures } = await snapshot.scan(EVERY_FAILURE, { order: 'asc', limit: 1000, budget: Infinity });
    expect(failures.map(({ transactionId }) => transactionId)).toEqual(
      entries.map(({ transactionId }) => transactionId),
    );
    const grouped = [...(await snapshot.groups(EVERY_FAILURE)).values()].reduce(
      (sum, tally) => sum + tally.count,
      0,
    );
    expect([grouped, snapshot.coverage.failures]).toEqual([
      entries.filter(({ placeholder }) => !placeholder).length,
      entries.length,
    ]);
  });
}

async function check(codesOfBlocks, policy, actions) {
  const truth = codesOfBlocks.map((codes, n) => trueBlock(FIRST + n, codes));
  const oracle = new Oracle(truth, policy);
  const datadir = tempFolder();
  const start = () =>
    startRetention(datadir, {
      limits: oracle.policy.limits,
      rules: oracle.policy.rules.map((rule, n) => definitionOf(rule, `file ${n}`)),
      now: () => oracle.now,
    });
  let running = await start();
  let removed = new Set();
  let head = -1;

  for (const {
    writes = [],
    waitMs = 0,
    killAfter,
    ruleName,
    rule,
    togglePin,
    deleteAt,
    ...action
  } of actions) {
    const { controls } = running;
    oracle.now += waitMs;
    await Promise.all(
      writes.map(({ height, form }) => outcomeOf(running.write(FORMS[form](truth[height - FIRST])))),
    );
    head = Math.max(head, ...writes.map(({ height }) => height));
    if (rule)
      await controls.putRule(
        ruleName,
        definitionOf(oracle.adminRules.set(ruleName, rule).get(ruleName), ruleName),
      );
    else if (oracle.adminRules.delete(ruleName)) await controls.deleteRule(ruleName);
    if (oracle.pins.delete(togglePin)) await controls.unpin(togglePin);
    else if (togglePin && (await outcomeOf(controls.pin(togglePin))).block_id) oracle.pins.add(togglePin);

    const before = await heldIn(running.store);
    if (deleteAt) await outcomeOf(controls.deleteBlock(deleteAt, false));
    running.life.commitsLeft = killAfter ?? Infinity;
    await outcomeOf(running.round());
    if (killAfter !== undefined) {
      await running.store.close();
      running = await start();
    }

    const nowRemoved = await removedFrom(running, truth);
    expect([...removed].filter((key) => !nowRemoved.has(key))).toEqual([]);
    for (const key of [...nowRemoved].filter((one) => !removed.has(one))) {
      const [height, index] = key.split('/').map(Number);
      const entry = truth[height - FIRST].errors[index - 1];
      const mayGo =
        height === deleteAt || oracle.isExpired(height, head) || oracle.isSurplus(height, entry, before);
      expect({ key, isProtected: oracle.protects(height, entry), mayGo }).toEqual({
        key,
        isProtected: false,
        mayGo: true,
      });
    }
    removed = nowRemoved;
    if (action.policy) {
      await running.store.close();
      oracle.policy = action.policy;
      running = await start();
    }
  }

  // Once all is known, the limits are met as well.
  await Promise.all(truth.map((block) => outcomeOf(running.write(block))));
  await running.round();
  const held = await heldIn(running.store);
  const isOverSize = oracle.policy.limits.bytes !== undefined;
  for (const { height, errors, accountsIndexed } of isOverSize ? [] : held) {
    const mustGo = (entry) =>
      oracle.isExpired(height, HEIGHTS.at(-1)) || oracle.isSurplus(height, entry, held);
    expect([
      height,
      accountsIndexed,
      errors.filter((entry) => mustGo(entry) && !oracle.protects(height, entry)),
    ]).toEqual([height, true, []]);
  }
  await expectIndexInStep(running.store);
  await running.store.close();
  return { removed: removed.size, partial: held.filter(({ omitted }) => omitted).length };
}

it('removes no protected entry, and shows no removed one as a success, under any policy, rules and kills', async () => {
  const totals = { removed: 0, partial: 0 };
  const anyChain = fc.array(fc.array(fc.constantFrom(1001, 1002, 1003), { maxLength: 3 }), {
    minLength: BLOCKS,
    maxLength: BLOCKS,
  });
  await fc.assert(
    fc.asyncProperty(
      anyChain,
      anyPolicy,
      fc.array(anyAction, { minLength: 6, maxLength: 12 }),
      async (...input) => {
        for (const [name, number] of Object.entries(await check(...input))) totals[name] += number;
      },
    ),
    { seed: SEED, numRuns: RUNS },
  );
  expect(Math.min(totals.removed, totals.partial)).toBeGreaterThan(RUNS / 2);
}, 600_000);
