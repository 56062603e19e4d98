import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { tailRequest } from '../../src/cli/tail-request.js';
import { refusal } from '../config/support.js';
import { tempFolder } from '../support/cleanup.js';

const requestOf = async (args, env = {}) =>
  tailRequest((await parseArguments(['tail', ...args], env)).invocation);

const CODE = { field: 'error_code', operator: 'eq', value: '1101' };
const WORDS = { field: 'summary', operator: 'contains', value: 'sold, or  gone' };
const TEXTS = ['error_code eq 1101', 'summary contains sold, or  gone'];

describe('the request of tail', () => {
  it('takes the same filters from flags, the environment and a file', async () => {
    const file = join(tempFolder(), 'settings');
    writeFileSync(file, `filter:\n  - ${TEXTS[0]}\n  - ${JSON.stringify(WORDS)}\n`);
    for (const request of [
      requestOf(TEXTS.flatMap((text) => ['--filter', text])),
      requestOf(['--filter', JSON.stringify(CODE), '--filter', JSON.stringify([WORDS])]),
      requestOf([], { FLOW_TX_ERRORS_FILTER: JSON.stringify(TEXTS) }),
      requestOf(['--config', file]),
    ])
      expect((await request).filters).toEqual([CODE, WORDS]);
  });

  it.each([
    [['--filter', 'contract eq null'], { filters: [{ value: null }] }],
    [['--filter', 'summary eq "null"'], { filters: [{ value: 'null' }] }],
    [['--start-from', '-5', '--end-time', '-1h'], { start_from: '-5', read_until: '-1h' }],
    [['--transaction-id', 'a,b'], { filter_op: 'or', filters: [{ value: 'a' }, { value: 'b' }] }],
    [['--contract', '0x01', '--q', 'Sold'], { filters: [{ field: 'contracts' }, { ignore_case: true }] }],
  ])('reads %j', async (args, request) => {
    expect(await requestOf(args)).toMatchObject(request);
  });

  it('prefers a typed start to one that the environment holds for serve', async () => {
    expect((await requestOf(['--start-time', '-1h'], { FLOW_TX_ERRORS_START_HEIGHT: '7' })).start_from).toBe(
      '-1h',
    );
  });

  it.each([
    [['--filter', 'error_code=1101'], 'error_code=1101'],
    [['--filter', '{"field":'], '--filter'],
    [['--start-height', '1', '--start-time', '-1h'], '--start-height'],
    [['--start-time', '2026'], '--start-time'],
    [['--contract', 'FlowToken'], 'FlowToken'],
    [['--end-height', '0'], '--end-height'],
    [['--transaction-id', 'a,b', '--q', 'x'], '--filter-op'],
  ])('refuses %j', async (args, named) => {
    await expect(requestOf(args)).rejects.toEqual(refusal(named));
  });
});
