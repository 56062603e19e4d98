import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { withAccounts } from '../../../src/model/records.js';
import { Filling, FillWait } from '../../../src/read/stream/fill-wait.js';
import { StreamReader } from '../../../src/read/stream/reader.js';
import { parseRequest } from '../../../src/read/stream/request.js';
import { StepScheduler } from '../../../src/read/stream/step-scheduler.js';
import {
  accountsOf,
  blockAt,
  count,
  failedBlockAt,
  failure,
  idOf,
  put,
  unknownAt,
  apply,
} from '../../store/blocks.js';
import { open } from '../../store/level-support.js';
import { runsOf } from '../../support/backends.js';
import { manualClock } from '../../support/clocks.js';
import { connect, stepAlone } from './support.js';

const onWire = ({ frames, position, outcome }) => ({
  frames: frames.map((parts) => parts.join('')),
  position,
  outcome,
});
const refusal = ({ code, message }) => ({ code, message });

function stepTogether(store, readers) {
  const scheduler = new StepScheduler(store);
  const stepOf = (reader) =>
    new Promise((onStep, onFailure) =>
      scheduler.schedule({ reader, takeStep: (shared) => reader.takeStep(shared), onStep, onFailure }),
    ).then((step) => onWire(reader.finishStep(step)), refusal);
  return Promise.all(readers.map(stepOf));
}

/** Each stream exists twice: once among the others, and once with snapshots of its own. */
class Twins {
  together = [];
  alone = [];

  constructor(store) {
    this.store = store;
    this.clock = manualClock();
    this.filling = new Filling(() => ({ from: 0, to: Infinity }), 1000, this.clock);
  }

  async add(...requests) {
    for (const request of requests)
      for (const readers of [this.together, this.alone])
        readers.push((await connect(this.store, request, new FillWait(this.filling))).reader);
  }

  /** Fails unless the twins agree. Gives the frames, and how many readers took no step of their own. */
  async step(takesPart = () => true) {
    const expected = [];
    for (const reader of this.alone.filter(takesPart))
      expected.push(await stepAlone(this.store, reader).then(onWire, refusal));
    const takeStep = jest.spyOn(StreamReader.prototype, 'takeStep');
    const results = await stepTogether(this.store, this.together.filter(takesPart));
    const sharedSteps = results.length - takeStep.mock.calls.length;
    takeStep.mockRestore();
    expect(results).toEqual(expected);
    return { sharedSteps, frames: results.map(({ frames }) => frames) };
  }
}

async function twinsAtTheTip(...requests) {
  const store = await open();
  await put(store, ...count(10, 1).map((height) => blockAt(height)));
  const twins = new Twins(store);
  await twins.add(...requests);
  await twins.step();
  return twins;
}

const textIs = (operator, value) => ({ filters: [{ field: 'error_message', operator, value }] });

describe('streams with one request', () => {
  it('share a step wherever they began, and each keeps its own cursor', async () => {
    const twins = await twinsAtTheTip({}, {}, { start_from: 3 }, { start_from: -2 });
    await put(twins.store, failedBlockAt(11), failedBlockAt(12));
    const { sharedSteps, frames } = await twins.step();
    expect([sharedSteps, new Set(frames.flat()).size]).toEqual([3, 6]);
  });

  it('do not share between positions', async () => {
    const twins = await twinsAtTheTip({}, {}, { start_from: 12 });
    await put(twins.store, failedBlockAt(11));
    await twins.step((_, at) => at === 0);
    await put(twins.store, failedBlockAt(12), failedBlockAt(13));
    expect((await twins.step()).frames.map(({ length }) => length)).toEqual([2, 3, 2]);
  });

  it('do not share within a block', async () => {
    const twins = await twinsAtTheTip({}, {});
    // Each text fills a step.
    const entries = count(3).map((index) => failure(idOf(index), index, 'long '.repeat(60_000)));
    await put(twins.store, blockAt(11, entries));
    await twins.step();
    await twins.step((_, at) => at === 0);
    const { frames } = await twins.step();
    expect(frames.map(([frame]) => JSON.parse(frame).content.index)).toEqual([2, 1]);
  });

  it('do not share a block that is live to one and history to the other', async () => {
    const twins = await twinsAtTheTip({});
    await put(twins.store, failedBlockAt(11));
    await twins.add({});
    const { frames } = await twins.step();
    expect(frames.map(([frame]) => JSON.parse(frame).mode)).toEqual(['live', 'history']);
  });

  it('do not share a wait at a missing height, which each gives up for itself', async () => {
    const twins = await twinsAtTheTip({}, {});
    await put(twins.store, failedBlockAt(12));
    expect(await twins.step()).toEqual({ sharedSteps: 0, frames: [[], []] });
  });

  it('do not share a gap that one has been told of', async () => {
    const request = { filters: [{ field: 'account', value: '1'.repeat(16) }] };
    const twins = await twinsAtTheTip(request, request);
    await put(twins.store, failedBlockAt(11));
    for (const [told] of [twins.together, twins.alone])
      told.position = { ...told.position, firstUnreported: 12 };
    expect((await twins.step()).frames.map(({ length }) => length)).toEqual([0, 1]);
  });

  it('do not share a change that lies behind only one', async () => {
    const twins = await twinsAtTheTip({ start_from: 1 }, { start_from: 6 });
    await put(twins.store, failedBlockAt(5));
    expect((await twins.step()).frames.map(({ length }) => length)).toEqual([1, 0]);
  });
});

it.each([
  ['subject', {}, { subject: 'blocks' }],
  ['filter', textIs('contains', 'e'), textIs('contains', 'nowhere')],
  ['cut length', { max_message_length: 5 }, { max_message_length: 6 }],
  ['last height', {}, { read_until: 11 }],
  ['last time', {}, { read_until: blockAt(11).timestamp.toISOString() }],
  ['first time', {}, { start_from: blockAt(12).timestamp.toISOString() }],
  ['interest in new blocks', {}, { ignore_live: true }],
])('streams with another %s get other frames', async (_, one, other) => {
  const twins = await twinsAtTheTip(one, other, one);
  await put(twins.store, failedBlockAt(11), failedBlockAt(12));
  const { frames } = await twins.step();
  expect(frames[1]).not.toEqual(frames[0]);
});

it('tells a filter on null from one on a number that JSON writes as null', () => {
  const [ofNull, ofNumber] = [null, Infinity].map((value) => parseRequest(textIs('eq', value)).digest);
  expect(ofNull).not.toBe(ofNumber);
});

it('counts a time such as -1h in a filter back from each request, also among equal requests', async () => {
  const request = { filters: [{ field: 'block_timestamp', operator: 'gte', value: '-1h' }] };
  const twins = await twinsAtTheTip();
  for (const height of [12, 11]) {
    jest.spyOn(Date, 'now').mockReturnValue(blockAt(height).timestamp.getTime() + 3_600_000);
    await twins.add(request);
  }
  jest.restoreAllMocks();
  await twins.step();
  await put(twins.store, failedBlockAt(11), failedBlockAt(12));
  expect((await twins.step()).frames.map(({ length }) => length)).toEqual([1, 2]);
});

it('gives each stream what it would get alone, whatever is written', async () => {
  const REQUESTS = [
    {},
    {},
    { subject: 'blocks' },
    { report_filled: true, max_message_length: 3 },
    { filters: [{ field: 'index', value: 1 }] },
    { filters: [{ field: 'account', value: '1'.repeat(16) }] },
    { read_until: 16 },
  ];
  const failing = (height) => blockAt(height, [failure(idOf('a'), 0), failure(idOf('b'), 1)]);
  const BLOCKS = [
    blockAt,
    failing,
    failing,
    (height) => withAccounts(failing(height), accountsOf),
    unknownAt,
  ];
  const anyAction = fc.record({
    aboveHead: fc.constantFrom(1, 1, 1, 1, 1, 1, 2, 0, -2),
    blockOf: fc.constantFrom(...BLOCKS),
    rewinds: fc.integer({ min: 0, max: 11 }).map((dice) => dice === 11),
    joins: fc.array(fc.tuple(fc.constantFrom(...REQUESTS), fc.integer({ min: 5, max: 14 })), {
      maxLength: 4,
    }),
    sitsOut: fc.nat(5),
    waitMs: fc.constantFrom(0, 1000),
  });
  let sharedSteps = 0;
  const check = async (actions) => {
    const twins = await twinsAtTheTip({}, { start_from: 7 });
    let head = 10;
    for (const { aboveHead, blockOf, rewinds, joins, sitsOut, waitMs } of actions) {
      if (rewinds && head > 5) await apply(twins.store, { rewindTo: (head -= 2) });
      await apply(twins.store, { blocks: [blockOf(head + aboveHead)] });
      head += Math.max(0, aboveHead);
      await twins.add(...joins.map(([request, start_from]) => ({ ...request, start_from })));
      await twins.clock.advance(waitMs);
      sharedSteps += (await twins.step((_, at) => at % 5 !== sitsOut)).sharedSteps;
    }
    await twins.store.close();
  };
  const numRuns = runsOf(process.env.TEST_ALL ? 15 : 5, 4);
  await fc.assert(fc.asyncProperty(fc.array(anyAction, { minLength: 12, maxLength: 20 }), check), {
    seed: 1,
    numRuns,
  });
  expect(sharedSteps).toBeGreaterThan(10 * numRuns);
});
