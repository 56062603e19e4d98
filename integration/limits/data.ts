import { expect, it } from '@jest/globals';
import { analyse } from '../../src/analysis/index.js';
import { readCatalogue } from '../../src/archive/catalogue.js';
import { NO_CHAIN_INFO } from '../../src/archive/chain-info.js';
import { hasTooManyValues } from '../../src/archive/format/bounded-json.js';
import { encodeManifest } from '../../src/archive/format/manifest.js';
import { chunkName } from '../../src/archive/format/names.js';
import { parseHeight, parseIndex, ZERO_ID } from '../../src/model/ids.js';
import { Dictionary, DictionaryDraft } from '../../src/store/level/codec/dictionary.js';
import { encodeEntry } from '../../src/store/level/codec/entry.js';
import { current, error, frame, VAULT } from '../../test/analysis/texts.js';
import { count, failure, idOf } from '../../test/store/blocks.js';
import { atAndPast, expectEdge, MiB } from './edges.js';

const range = { start_height: '1', end_height: '1' };
const manifestWith = (fields) =>
  encodeManifest({
    created_at: '2026-01-02T03:04:05Z',
    ...NO_CHAIN_INFO,
    range,
    pruned: [],
    chunks: [],
    ...fields,
  });

export function archiveLimits() {
  it('A chunk, packed or unpacked', async () => {
    const limit = 256 * MiB;
    const file = chunkName({ from: 1, to: 1 }, ZERO_ID);
    const chunk = {
      file,
      ...range,
      first_block_id: ZERO_ID,
      blocks: 1,
      bytes: 1,
      content_bytes: 1,
      sha256: ZERO_ID,
      outline: null,
    };
    for (const field of ['bytes', 'content_bytes'])
      await expectEdge(
        limit,
        (size) => manifestWith({ chunks: [{ ...chunk, [field]: size }] }),
        'bad_archive',
      );
  });
  it('JSON values in a block or manifest', async () => {
    const limit = 2_000_000;
    const isTooMany = (values) => hasTooManyValues(Buffer.from(`[${'0,'.repeat(values - 1)}0]`));
    expect(await atAndPast(limit, isTooMany)).toEqual([false, true]);
  });
  it('Manifests', async () => {
    const each = 64 * MiB;
    const together = 256 * MiB;
    const { name, bytes } = manifestWith({});
    // Small files that only say they are large.
    const read = (...lengths) => {
      const sizes = new Map(lengths.map((length, folder) => [`${folder}/${name}`, length]));
      const file = async (path) =>
        Object.defineProperty(Buffer.from(bytes), 'length', { value: sizes.get(path) });
      return readCatalogue({ list: async () => sizes, read: file }, { isDeep: true });
    };
    await expectEdge(each, read, 'bad_archive');
    const full = Array(together / each - 1).fill(each);
    await expectEdge(each / 2, (last) => read(...full, each / 2, last), 'bad_archive');
  });
  it('Sporks in an archive', () => {
    const limit = 400;
    const spork = (root) => ({ spork_id: ZERO_ID, root_height: String(root) });
    return expectEdge(limit, (length) => manifestWith({ sporks: count(length).map(spork) }), 'bad_archive');
  });
  it('Digits of a height in an archive', async () => {
    const limit = 15;
    await expectEdge(
      limit,
      (digits) => manifestWith({ range: { ...range, end_height: '1'.repeat(digits) } }),
      'bad_archive',
    );
  });
}

export function analysisLimits() {
  const headed = (headline, at) => analyse(current(error(headline, at)));
  const calledBy = (callers) =>
    analyse(current(callers.map((caller) => frame(caller)).join(''), error('overflow')));
  const expectCutPast = async (limit, textOf) => {
    const [whole, cut] = await atAndPast(limit, textOf);
    expect([whole.length, whole.at(-1), cut.length, cut.at(-1)]).toEqual([limit, 'x', limit, '…']);
  };

  it("summary, and a group's title", async () => {
    const limit = 300;
    for (const field of ['summary', 'title'])
      await expectCutPast(limit, (length) => headed('panic: '.padEnd(length, 'x'))[field]);
  });
  it('frames', async () => {
    const limit = 5000;
    const framesOf = (callers) => calledBy(Array(callers).fill(VAULT)).frames.length;
    expect(await atAndPast(limit, framesOf)).toEqual([limit + 1, limit + 1]);
  });
  it('error_code', async () => {
    const limit = 4_294_967_295;
    const codeOf = (code) => analyse(`[Error Code: ${code}] failed`).errorCode;
    expect(await atAndPast(limit, codeOf)).toEqual([limit, null]);
  });
  it('contracts', async () => {
    const limit = 200;
    const contractsOf = (callers) => calledBy(count(callers).map((n) => VAULT + n)).contracts.length;
    expect(await atAndPast(limit, contractsOf)).toEqual([limit + 1, limit + 1]);
  });
  it("A contract's name", async () => {
    const limit = 256;
    const contractOf = (length) =>
      headed('overflow', frame(`abcdef0123456789.${'N'.repeat(length)}`)).contract;
    expect(await atAndPast(limit, contractOf)).toEqual([expect.any(String), null]);
  });
  it("A frame's source line", async () => {
    const limit = 600;
    await expectCutPast(
      limit,
      (length) => headed('overflow', frame(VAULT, 'x'.repeat(length - 4))).frames[0].source,
    );
  });
  it('A headline, for grouping', async () => {
    const read = 8192;
    const kept = 1000;
    const tellsEndsApart = (filler) => (length) => {
      const [one, other] = ['y', 'z'].map(
        (end) => headed(`${'panic: '.padEnd(length - 2, filler)} ${end}`).groupId,
      );
      return one !== other;
    };
    expect(await atAndPast(read, tellsEndsApart('7'))).toEqual([true, false]);
    expect(await atAndPast(kept, tellsEndsApart('x'))).toEqual([true, false]);
  });
}

function templatesAfter(...texts) {
  const dictionary = new Dictionary();
  const draft = new DictionaryDraft(dictionary);
  for (const text of texts) encodeEntry(failure(idOf(0), 0, text), draft);
  draft.apply();
  return dictionary.templates.rows;
}

export function storeLimits() {
  it('Height; index', async () => {
    const height = 9_007_199_254_740_991;
    const index = 4_294_967_295;
    await expectEdge(height, (value) => parseHeight(String(value), 'height'));
    await expectEdge(index, (value) => parseIndex(String(value), 'index'));
  });
  it('A text that is searched for a template', async () => {
    const limit = 32_768;
    // Ids are variables, so the template stays short.
    const textOf = (length) => `${idOf(1)} `.repeat(Math.floor(length / 65)).padEnd(length, 'x');
    expect(await atAndPast(limit, (length) => templatesAfter(textOf(length), textOf(length)))).toEqual([
      1, 0,
    ]);
  });
  it('Templates seen once, in memory', async () => {
    const limit = 20_000;
    const isAdmitted = (seen) => {
      const dictionary = new Dictionary();
      const draft = new DictionaryDraft(dictionary);
      for (const template of count(seen)) draft.templateNumber(String(template));
      draft.apply();
      return new DictionaryDraft(dictionary).templateNumber('0') !== undefined;
    };
    expect(await atAndPast(limit, isAdmitted)).toEqual([true, false]);
  });
}
