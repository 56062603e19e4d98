import assert from 'node:assert/strict';
import { encodeBlock } from '../../dist/archive/format/block.js';
import { contains, heightsIn, rangesOf, union } from '../../dist/base/ranges.js';
import { Protection } from '../../dist/retention/protection.js';
import { NOTHING_HELD } from '../../dist/store/coverage.js';
import { checkBlock, isKept, rangesIn } from '../support/truth.js';

const NO_STORE = { coverage: NOTHING_HELD, blocks: new Map(), pins: [], rules: [], alerts: [] };

/** What a store has promised so far, and the check that a crash has broken none of it. */
export class Ledger {
  /** Retention was asked to remove what is unprotected below this height. */
  horizon = 0;
  /** Each maps to whether it must be there. While a request is unanswered it is not listed: either may hold. */
  pins = new Map();
  rules = new Map();
  /** By height, a word that an alert must hold if that block is complete after the next crash. */
  novelties = new Map();
  /** The store as the last check found it. */
  held = NO_STORE;
  #complete = [];

  constructor(chain) {
    this.chain = chain;
  }

  noteStatus(status) {
    this.#complete = union(this.#complete, rangesIn(status.ranges.complete));
  }

  async change(promised, name, isThere, request) {
    promised.delete(name);
    await request();
    promised.set(name, isThere);
  }

  /** Resolves with the number of blocks that it has compared. `store` is undefined if there is none. */
  async check(store) {
    const found = store ? await contentsOf(store, this.chain.sealedHeight) : NO_STORE;
    for (const block of found.blocks.values()) checkBlock(this.chain, block);
    checkCoverage(found);
    this.#checkNotes(found);
    this.#checkNothingLost(found);
    this.#checkAlerts(found);
    this.held = found;
    return found.blocks.size;
  }

  #checkNotes({ pins, rules }) {
    for (const [kind, promised, names] of [
      ['pin', this.pins, pins],
      ['rule', this.rules, rules],
    ]) {
      for (const [name, isThere] of promised)
        assert.equal(names.includes(name), isThere, `the acknowledged change of ${kind} ${name} is lost`);
      for (const name of names) promised.set(name, true);
    }
  }

  #checkNothingLost({ coverage, blocks }) {
    const removed = union(coverage.partial ?? [], coverage.pruned ?? []);
    const whole = [...blocks.values()].filter(({ state }) => state === 'complete');
    this.#complete = union(this.#complete, rangesOf(whole.map((block) => Number(block.block_height))));
    for (const height of heightsIn(union(this.#complete, removed))) {
      const block = blocks.get(height);
      if (block?.state === 'complete') continue;
      assert(contains(removed, height), `block ${height} was served as stored, and is lost`);
      assert(height < this.horizon && !this.pins.get(height), `block ${height} was removed unasked`);
      for (const { index } of this.chain.block(height).failures.filter(isKept))
        assert(entryAt(block, index), `block ${height} has lost entry ${index}, which a rule protects`);
    }
    // The chain cannot vouch for the rest of an entry, such as its executor.
    for (const [height, before] of this.held.blocks)
      for (const entry of before.errors.filter(({ placeholder }) => !placeholder)) {
        const now = entryAt(blocks.get(height), entry.index);
        if (now || height >= this.horizon) assert.deepEqual(now, entry, `block ${height} is altered`);
      }
  }

  #checkAlerts({ blocks, alerts }) {
    for (const alert of this.held.alerts) assert(alerts.includes(alert), `an alert is lost: ${alert}`);
    for (const [height, word] of this.novelties) {
      const isThere = alerts.some((alert) => alert.includes(word));
      assert.equal(isThere, blocks.get(height)?.state === 'complete', `block ${height} and its alert parted`);
    }
    this.novelties.clear();
  }
}

const entryAt = (block, index) => block?.errors.find((entry) => entry.index === index);

async function contentsOf(store, head) {
  // A database may still finish the commit of a killed client, so its parts must be of one moment.
  const commitOf = async () => JSON.stringify([await store.coverage(), [...(await store.metadata())]]);
  for (;;) {
    const before = await commitOf();
    const { pins, rules } = new Protection(await store.metadata());
    const contents = {
      ...(await store.readForStreams((journal) => blocksIn(journal, head))),
      pins: [...pins.values()],
      rules: rules.map(({ body }) => body.name),
      alerts: [],
    };
    for (const id of await store.waitingAlerts(1000)) contents.alerts.push((await store.alert(id)).body);
    if ((await commitOf()) === before) return contents;
  }
}

async function blocksIn(journal, head) {
  const blocks = new Map();
  for await (const block of journal.blocks({ from: 0, to: head }))
    blocks.set(block.height, encodeBlock(block));
  const { coverage } = journal;
  const ends = [...coverage.complete, ...(coverage.partial ?? [])].flatMap(({ from, to }) => [from, to]);
  // The last commits are at the ends of ranges. `verify` asks about all other blocks in the end.
  for (const height of ends.filter((end) => blocks.has(end)).slice(-50))
    assert(await journal.isIndexed(height), `the search index does not know block ${height}`);
  return { coverage, blocks };
}

/** No half block: ranges, totals and blocks agree. */
function checkCoverage({ coverage, blocks }) {
  for (const state of ['complete', 'placeholder'])
    for (const height of heightsIn(coverage[state]))
      assert.equal(blocks.get(height)?.state, state, `height ${height} is called ${state}`);
  let failures = 0;
  for (const [height, { state, errors }] of blocks) {
    const ranges = [coverage[state] ?? [], coverage.partial ?? []];
    assert(
      ranges.some((each) => contains(each, height)),
      `${state} block ${height} is in no such range`,
    );
    failures += errors.length;
  }
  assert.equal(coverage.failures, failures, 'the total of failures is not that of the blocks');
}
