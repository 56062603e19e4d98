import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { parseArguments } from '../../src/cli/arguments.js';
import { tempFolder } from '../support/cleanup.js';

const [KEY, TEAM] = ['X-Key: a:b, c4nary #1', 'Team:7'];
const flags = (...values) => values.flatMap((value) => ['--access-header', value]);

async function configOf({ args = [], variable, file }) {
  const path = join(tempFolder(), 'settings.yaml');
  writeFileSync(path, file ?? '');
  const environment = { FLOW_TX_ERRORS_ACCESS_HEADER: variable };
  return (await parseArguments(['serve', '--config', path, ...args], environment)).invocation.config;
}

describe('--access-header', () => {
  it.each([
    ['a repeated flag', { args: flags(KEY, TEAM) }],
    ['the lines of a variable', { variable: `${KEY}\r\n${TEAM}\n` }],
    ['JSON in a variable', { variable: JSON.stringify([KEY, TEAM]) }],
    ['a list in a file', { file: `access-header:\n  - "${KEY}"\n  - Team: 7\n` }],
    ['names and values in a file', { file: 'access-header:\n  X-Key: "a:b, c4nary #1"\n  Team: 7\n' }],
  ])('is read from %s, and cannot be printed', async (_where, given) => {
    const config = await configOf(given);
    expect(config.accessHeader.values).toEqual({ 'x-key': 'a:b, c4nary #1', team: '7' });
    expect(inspect(config, { depth: 9 }) + JSON.stringify(config)).not.toContain('c4nary');
  });

  it.each([
    [{ args: flags('c4nary') }, '"Name: value"'],
    [{ args: flags('c4nary:') }, '"Name: value"'],
    [{ args: flags('Key: c4nary€') }, '"Name: value"'],
    [{ args: flags('Host: c4nary') }, '--access-header'],
    [{ args: flags('Key: c4nary', 'key: c4nary2') }, '--access-header'],
    [{ args: [...flags('Key:'), 'c4nary'] }, 'argument'],
    [{ variable: '["Key: c4nary"' }, 'FLOW_TX_ERRORS_ACCESS_HEADER'],
    [{ file: 'access-header: Key: c4nary' }, 'line 1'],
    [{ file: 'access-header: [[c4nary]]' }, '"Name: value"'],
  ])('is refused as %j, without its text', async (given, message) => {
    const error = await configOf(given).catch((refusal) => refusal);
    expect(error).toMatchObject({ code: 'invalid_argument', message: expect.stringContaining(message) });
    expect(inspect(error)).not.toContain('c4nary');
  });
});
