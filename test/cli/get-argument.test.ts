import { describe, expect, it } from '@jest/globals';
import { outOfRange, TxErrorsError } from '../../src/base/errors.js';
import { parseArguments } from '../../src/cli/arguments.js';
import { run } from '../../src/cli/commands/get.js';
import { transactionOrBlock } from '../../src/cli/either-id.js';
import { tryParsePastedHeight, tryParsePastedId } from '../../src/model/pasted.js';
import { refusal } from '../config/support.js';

const ID = 'ab'.repeat(32);
const invocationOf = async (line) => (await parseArguments(line.split(' '), {})).invocation;

describe('the argument of get', () => {
  it.each(['12'.repeat(32), `123e4${'0'.repeat(59)}`, `0x${'0'.repeat(63)}1`, '0', '1', '007'])(
    'stays the text %s, wherever it stands',
    async (text) => {
      for (const line of [`get ${text} --json`, `get --json ${text}`, `get --json true -- ${text}`])
        expect(await invocationOf(line)).toMatchObject({ argument: text, config: { json: true } });
    },
  );

  it('leaves a switch its value where a flag names the block', async () => {
    expect(await invocationOf('get --json 0 --block 5')).toMatchObject({
      argument: undefined,
      config: { json: false, block: 5 },
    });
  });

  it.each([
    ['get', ['id', 'height']],
    ['get 1 2', ['position 3']],
    ['get 1 --block 2', ['--block']],
    [`get ${ID} --tx ${ID}`, ['--tx']],
    [`get 1 --tx ${ID} --index 0`, ['--tx', '--index']],
    [`get ${ID.slice(1)}`, ['64', '63']],
    ['get 1e3', ['height']],
  ])('is refused in: %s', async (line, named) => {
    await expect(invocationOf(line).then(run)).rejects.toEqual(refusal(...named));
  });

  it.each([
    `0X${ID.toUpperCase()}`,
    ` "${ID}", `,
    `'0x${ID}'`,
    `“${ID}”`,
    `https://explorer.example/tx/${ID}?tab=events`,
    `<explorer.example/transaction/0x${ID}/script>`,
    `http://127.0.0.1:8071/?tx=${ID}`,
  ])('is an id in %s', (text) => expect(tryParsePastedId(text)).toBe(ID));

  it.each(['1042', '#1,042', '"1042"', 'https://explorer.example/block/1042?tab=2'])(
    'is a height in %s',
    (text) => expect(tryParsePastedHeight(text)).toBe(1042),
  );

  it.each([`${ID}0`, 'https://explorer.example/block/1042ab', '1,04', '-5'])('is neither in %s', (text) => {
    expect(tryParsePastedId(text) ?? tryParsePastedHeight(text)).toBeUndefined();
  });
});

describe('an id of either kind', () => {
  const never = () => new Promise(() => undefined);
  const failing = (error) => () => Promise.reject(error);
  const coded = (code) => new TxErrorsError(code, code);
  const perhapsRemoved = new TxErrorsError('out_of_range', '', { cause: 'removed', uncertain: true });

  it('is answered by one lookup while the other waits', async () => {
    const found = () => Promise.resolve('found');
    expect(await transactionOrBlock({ transaction: found, block: never }, ID, {})).toBe('found');
    expect(await transactionOrBlock({ transaction: never, block: found }, ID, {})).toBe('found');
    await expect(
      transactionOrBlock({ transaction: failing(coded('not_failed')), block: never }, ID, {}),
    ).rejects.toHaveProperty('code', 'not_failed');
  });

  it.each([
    ['unknown_transaction', coded('unknown_transaction'), coded('unknown_block')],
    ['unavailable', coded('unknown_transaction'), coded('unavailable')],
    ['unavailable', coded('unavailable'), coded('unknown_block')],
    ['out_of_range', coded('unknown_transaction'), perhapsRemoved],
    ['out_of_range', outOfRange('not_held', ''), coded('unknown_block')],
    ['unavailable', perhapsRemoved, coded('unavailable')],
    ['out_of_range', coded('unavailable'), outOfRange('removed', '')],
    ['rate_limited', coded('unknown_transaction'), coded('rate_limited')],
  ])('gives %s for %s and %s', async (code, ofTransaction, ofBlock) => {
    const queries = { transaction: failing(ofTransaction), block: failing(ofBlock) };
    await expect(transactionOrBlock(queries, ID, {})).rejects.toHaveProperty('code', code);
  });
});
