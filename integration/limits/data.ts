import { expect } from '@jest/globals';
import { analyse } from '../../src/analysis/index.js';
import { readCatalogue } from '../../src/archive/catalogue.js';
import { NO_FACTS } from '../../src/archive/facts.js';
import { hasTooManyValues } from '../../src/archive/format/bounded-json.js';
import { encodeManifest } from '../../src/archive/format/manifest.js';
import { chunkName } from '../../src/archive/format/names.js';
import { parseHeight, parseIndex, ZERO_ID } from '../../src/flow/ids.js';
import { MAX_LOG_WEIGHT } from '../../src/store/changes.js';
import { MAX_REMOVED_RANGES } from '../../src/store/coverage-edit.js';
import {
  Dictionary,
  DictionaryDraft,
  EXECUTOR_LIMITS,
  MAX_TEMPLATE_LENGTH,
  TEMPLATE_LIMITS,
} from '../../src/store/level/codec/dictionary.js';
import { encodeEntry } from '../../src/store/level/codec/entry.js';
import { current, error, frame, VAULT } from '../../test/analysis/texts.js';
import { count, failure, idOf } from '../../test/store/blocks.js';
import { atAndPast, expectEdge, row, rowTestedIn } from './table.js';

const range = { start_height: '1', end_height: '1' };
const manifestWith = (fields) =>
  encodeManifest({
    created_at: '2026-01-02T03:04:05Z',
    ...NO_FACTS,
    range,
    pruned: [],
    chunks: [],
    ...fields,
  });

export function archiveRows() {
  row('A chunk, packed or unpacked', async (limit) => {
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
        /bytes is invalid/,
      );
  });
  row('JSON values in a block or manifest', async (limit) => {
    const isTooMany = (values) => hasTooManyValues(Buffer.from(`[${'0,'.repeat(values - 1)}0]`));
    expect(await atAndPast(limit, isTooMany)).toEqual([false, true]);
  });
  row('Manifests', async (each, together) => {
    const { name, bytes } = manifestWith({});
    // Small files that only say they are large.
    const read = (...lengths) => {
      const sizes = new Map(lengths.map((length, folder) => [`${folder}/${name}`, length]));
      const file = async (path) =>
        Object.defineProperty(Buffer.from(bytes), 'length', { value: sizes.get(path) });
      return readCatalogue({ list: async () => sizes, read: file }, { isDeep: true });
    };
    await expectEdge(each, read, /larger than any manifest/);
    const full = Array(together / each - 1).fill(each);
    await expectEdge(each / 2, (last) => read(...full, each / 2, last), /beyond the 256 MiB/);
  });
  row('Sporks in an archive', (limit) => {
    const spork = (root) => ({ spork_id: ZERO_ID, root_height: String(root) });
    return expectEdge(
      limit,
      (length) => manifestWith({ sporks: count(length).map(spork) }),
      /sporks is invalid/,
    );
  });
  row('Digits of a height in an archive', (limit) =>
    expectEdge(
      limit,
      (digits) => manifestWith({ range: { ...range, end_height: '1'.repeat(digits) } }),
      /end_height is invalid/,
    ),
  );
}

export function analysisRows() {
  const headed = (headline, at) => analyse(current(error(headline, at)));
  const calledBy = (callers) =>
    analyse(current(callers.map((caller) => frame(caller)).join(''), error('overflow')));
  const expectCutPast = async (limit, textOf) => {
    const [whole, cut] = await atAndPast(limit, textOf);
    expect([whole.length, whole.at(-1), cut.length, cut.at(-1)]).toEqual([limit, 'x', limit, '…']);
  };

  row("`summary`, and a group's title", async (limit) => {
    for (const field of ['summary', 'title'])
      await expectCutPast(limit, (length) => headed('panic: '.padEnd(length, 'x'))[field]);
  });
  row('`frames`', async (limit) => {
    const framesOf = (callers) => calledBy(Array(callers).fill(VAULT)).frames.length;
    expect(await atAndPast(limit, framesOf)).toEqual([limit + 1, limit + 1]);
  });
  row('`error_code`', async (limit) => {
    const codeOf = (code) => analyse(`[Error Code: ${code}] failed`).errorCode;
    expect(await atAndPast(limit, codeOf)).toEqual([limit, null]);
  });
  row('`contracts`', async (limit) => {
    const contractsOf = (callers) => calledBy(count(callers).map((n) => VAULT + n)).contracts.length;
    expect(await atAndPast(limit, contractsOf)).toEqual([limit + 1, limit + 1]);
  });
  row("A contract's name", async (limit) => {
    const contractOf = (length) =>
      headed('overflow', frame(`abcdef0123456789.${'N'.repeat(length)}`)).contract;
    expect(await atAndPast(limit, contractOf)).toEqual([expect.any(String), null]);
  });
  row("A frame's source line", (limit) =>
    // The helper indents it by four.
    expectCutPast(
      limit,
      (length) => headed('overflow', frame(VAULT, 'x'.repeat(length - 4))).frames[0].source,
    ),
  );
  row('A headline, for grouping', async (read, kept) => {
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

export function storeRows() {
  const codec = ['test/store/level-codec.test.ts', 'stops growing at its limit of'];
  row('Height; index', async (height, index) => {
    await expectEdge(height, (value) => parseHeight(String(value), 'height'), /^height/);
    await expectEdge(index, (value) => parseIndex(String(value), 'index'), /^index/);
  });
  rowTestedIn(
    'Templates in LevelDB',
    [TEMPLATE_LIMITS.rows, MAX_TEMPLATE_LENGTH, TEMPLATE_LIMITS.totalLength],
    ...codec,
  );
  row('A text that is searched for a template', async (limit) => {
    // Ids are variables, so the template stays short.
    const textOf = (length) => `${idOf(1)} `.repeat(Math.floor(length / 65)).padEnd(length, 'x');
    expect(await atAndPast(limit, (length) => templatesAfter(textOf(length), textOf(length)))).toEqual([
      1, 0,
    ]);
  });
  row('Templates seen once, in memory', async (limit) => {
    const isAdmitted = (seen) => {
      const dictionary = new Dictionary();
      const draft = new DictionaryDraft(dictionary);
      for (const template of count(seen)) draft.templateNumber(String(template));
      draft.apply();
      return new DictionaryDraft(dictionary).templateNumber('0') !== undefined;
    };
    expect(await atAndPast(limit, isAdmitted)).toEqual([true, false]);
  });
  rowTestedIn('Executors in LevelDB', [EXECUTOR_LIMITS.rows], ...codec);
  rowTestedIn(
    'The log of changes',
    [MAX_LOG_WEIGHT],
    'test/stream/bounds.test.ts',
    'is too old once the changes after it are dropped',
  );
  rowTestedIn(
    'Ranges of removed heights',
    [MAX_REMOVED_RANGES],
    'test/retention/removal.test.ts',
    'leaves few ranges, and exact answers',
  );
}
