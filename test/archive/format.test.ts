import { gzipSync } from 'node:zlib';
import { describe, expect, it } from '@jest/globals';
import { chainInfoOf, mergeChainInfo, NO_CHAIN_INFO } from '../../src/archive/chain-info.js';
import { encodeBlock } from '../../src/archive/format/block.js';
import { readChunk } from '../../src/archive/format/chunk-reader.js';
import { encodeManifest } from '../../src/archive/format/manifest.js';
import { chunkName, sha256 } from '../../src/archive/format/names.js';
import { ZERO_ID } from '../../src/model/ids.js';
import { failedBlockAt, idOf } from '../store/blocks.js';
import { coded } from '../support/matchers.js';

const HEIGHTS = { start_height: '1', end_height: '2' };
const HEADING = { format: 'flow-tx-errors-archive', version: 1, chain_id: 'flow-localnet', ...HEIGHTS };
const [FIRST, SECOND] = [1, 2].map((height) => encodeBlock(failedBlockAt(height)));

const SHORT_PAYER = { payer: '01', proposer: '0'.repeat(16), authorizers: [] };

/** A chunk whose checksum is right, whatever it holds. */
function chunkOf(lines, claims = {}) {
  const texts = lines.map((line) => (typeof line === 'string' ? line : JSON.stringify(line)));
  const content = Buffer.from(`${texts.join('\n')}\n`);
  const bytes = gzipSync(content, { level: 1 });
  const hash = sha256(bytes);
  const sizes = { blocks: 2, bytes: bytes.length, content_bytes: content.length };
  const file = chunkName({ from: 1, to: 2 }, hash);
  return [
    { file, ...HEIGHTS, first_block_id: FIRST.block_id, ...sizes, sha256: hash, outline: null, ...claims },
    bytes,
  ];
}

const second = (change) => chunkOf([HEADING, FIRST, { ...SECOND, ...change }]);
const entry = (change) => second({ errors: [{ ...SECOND.errors[0], ...change }] });

describe('a chunk with a right checksum', () => {
  it('gives its blocks', async () => {
    expect(await readChunk(...second({}), 'flow-localnet')).toEqual([1, 2].map(failedBlockAt));
  });

  it.each([
    ['does not unpack to the 100 bytes', () => chunkOf(['0'.repeat(2 ** 22)], { content_bytes: 100 })],
    ['holds more than 2000000 values', () => chunkOf([HEADING, `[${'[],'.repeat(2 ** 20)}[]]`])],
    ['is of format version 3, newer', () => chunkOf([{ ...HEADING, version: 3 }])],
    ['is of chain "flow-testnet"', () => chunkOf([{ ...HEADING, chain_id: 'flow-testnet' }])],
    ['line 2 (it is not JSON)', () => chunkOf([HEADING, '{'])],
    ['holds 1 blocks, where its manifest says 2', () => chunkOf([HEADING, FIRST])],
    ['height 1 is out of order', () => chunkOf([HEADING, FIRST, FIRST])],
    ['height 3 is out of order, or outside', () => second({ block_height: '3' })],
    ['block_timestamp', () => second({ block_timestamp: 'yesterday' })],
    ...[
      '02-30T00:00:00.000Z',
      '13-01T00:00:00.000Z',
      '01-31T24:00:00.000Z',
      '01-01T00:00:60.000Z',
      '01-01T00:00:00Z',
    ].map((time) => ['block_timestamp', () => second({ block_timestamp: `2026-${time}` })]),
    ...['A', 'g', '\u0161'].map((digit) => ['block_id', () => second({ block_id: digit.padStart(64, '0') })]),
    ['errors', () => second({ errors: undefined })],
    ['out of order', () => second({ errors: [...SECOND.errors, ...SECOND.errors] })],
    ['state', () => second({ state: 'partial' })],
    ['state', () => second({ omitted: [{ index: 9, transaction_id: ZERO_ID }] })],
    ['state', () => entry({ placeholder: true, error_message: 'failed', executor_id: ZERO_ID })],
    ['authorizers', () => second({ accounts_indexed: true })],
    ['payer', () => second({ accounts_indexed: true, errors: [{ ...SECOND.errors[0], ...SHORT_PAYER }] })],
    ['errors/0/executor_id', () => entry({ executor_id: 'e' })],
    ['source', () => second({ source: 'elsewhere' })],
    ['cause', () => second({ cause: 'a complete block has none' })],
    ['error_message', () => entry({ error_message: '\ud800' })],
  ])('is refused by name: %s', async (problem, make) => {
    const [listed, bytes] = make();
    const error = await readChunk(listed, bytes, 'flow-localnet').catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'bad_archive', message: expect.stringContaining(problem) });
    expect(error.message).toContain(listed.file);
  });
});

describe('a manifest with a right checksum', () => {
  const listing = (claims) => () =>
    encodeManifest({
      created_at: '2026-01-02T03:04:05Z',
      ...NO_CHAIN_INFO,
      range: HEIGHTS,
      pruned: [],
      chunks: [chunkOf([], claims)[0]],
    });

  it('cannot name a file outside the archive, or promise a chunk of any size', () => {
    expect(listing({ file: '../outside' })).toThrow(coded('bad_archive', '"../outside"'));
    expect(listing({ content_bytes: 2 ** 31 })).toThrow('chunks/0/content_bytes');
  });
});

describe('the sporks of two archives', () => {
  const infoWith = (...sporks) =>
    chainInfoOf({ chainId: 'flow-localnet', sporks: sporks.map(([id, rootHeight]) => ({ id, rootHeight })) });

  it('merge in either order, to the known id and the lower root', () => {
    const [a, b] = [
      infoWith([ZERO_ID, 0], [idOf('b'), 50]),
      infoWith([idOf('a'), 0], [idOf('b'), 55], [ZERO_ID, 90]),
    ];
    const expected = infoWith([idOf('a'), 0], [idOf('b'), 50], [ZERO_ID, 90]);
    expect([mergeChainInfo(a, b, 'it'), mergeChainInfo(b, a, 'it')]).toEqual([expected, expected]);
  });
});
