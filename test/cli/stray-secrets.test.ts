import { describe, expect, it } from '@jest/globals';
import { readKeepRules } from '../../src/app/indexer/settings.js';
import { parseArguments } from '../../src/cli/arguments.js';
import { run as runGet } from '../../src/cli/commands/get.js';
import { refusal, saved } from '../config/support.js';

/** Each secret, with the part of it that no error may show. */
const SECRETS = [
  ['Zq7Xw9Lm', 'Zq7X'],
  ['hunter2', 'hunter'],
  ['9f86d081884c7d659a2feaa0c55ad015', '9f86'],
  ['ghp_AbCdEfGhIjKlMnOpQrSt', 'AbCd'],
  ['c2VjcmV0LXRva2Vu==', 'c2Vj'],
  ['averylongtokenofletters', 'avery'],
  ['postgres://user:Zq7Xw9@db/flow', 'Zq7X'],
  ['Zq7Xw9:x@db', 'Zq7X'],
  ['hooks.example/services/Zq7Xw9', 'Zq7X'],
];
/** It looks like a name, so only its place gives it away. */
const PHRASE = ['correct-horse-battery', 'horse'];

async function messageOf(read) {
  const error = await Promise.resolve()
    .then(read)
    .catch((thrown) => thrown);
  expect(error).toHaveProperty('code', 'invalid_argument');
  return error.message;
}

const parse = (...args) => parseArguments(args, {});

describe('a secret is not repeated', () => {
  it.each([...SECRETS, PHRASE])(
    'as a word without a flag, or a key without a value: %s',
    async (secret, part) => {
      for (const read of [
        () => parse(secret),
        () => parse('serve', secret),
        () => parse('serve', '--historic', secret),
        () => parse('status', '--json', secret, '--check'),
        () => parse('get', '1', secret),
        async () => runGet((await parse('get', secret)).invocation),
        () => parse('serve', '--config', saved(`${JSON.stringify(secret)}:`)),
        () => parse('serve', '--config', saved(`${JSON.stringify(secret)}: admin-token`)),
      ])
        expect(await messageOf(read)).not.toContain(part);
    },
  );

  it.each(SECRETS)('in the place of a name: %s', async (secret, part) => {
    const key = JSON.stringify(secret);
    for (const read of [
      () => parse('serve', `--${secret}`),
      () => parse('serve', `-${secret}`),
      () => parse('serve', `--admin-token${secret}`),
      () => parse('serve', '--config', saved(`${key}: true`)),
      () => parse('serve', '--access-header', `{${key}: "a", ${key}: "b"}`),
      () => parse('serve', '--webhook-filter', secret),
      () => readKeepRules({ keepRules: saved(`rules:\n  - {name: a, filters: [], ${key}: a}`) }, {}),
    ])
      expect(await messageOf(read)).not.toContain(part);
    const { warnings } = await parseArguments(['serve'], { [`FLOW_TX_ERRORS_${secret}`]: 'a' });
    expect(warnings).toEqual([expect.not.stringContaining(part)]);
  });
});

it('still says where the mistake is', async () => {
  await expect(parse('serve', '--historic', 'Zq7Xw9')).rejects.toEqual(refusal('position 3'));
  await expect(parse('status', 'json')).rejects.toEqual(refusal('--json'));
  await expect(parse('serve', '--no-such-thing', 'a')).rejects.toEqual(refusal('such-thing'));
  await expect(parse('serve', '--config', saved('datadir: a\nZq7Xw9:'))).rejects.toEqual(refusal('line 2'));
  await expect(parse('serve', '--config', saved('colour: red'))).rejects.toEqual(refusal('line 1', 'colour'));
});
