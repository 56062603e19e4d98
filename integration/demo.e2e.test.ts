import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../test/support/cleanup.js';
import { executionClient } from './support/grpc.js';
import { ANY_PORTS, cli, launch, outputOf, startCli } from './support/process.js';
import { restClient } from './support/rest.js';

/** Texts that Flow's own software printed. They are not part of this project, and may be absent. */
const SAMPLES = ['real-messages.jsonl', 'cadence-messages.jsonl'];

async function startDemo(args = [], options = undefined) {
  const demo = startCli(['demo', ...ANY_PORTS, ...args], options);
  const [, rest, rpc] = await outputOf(demo, 'stdout', /REST +http:\/\/(\S+).*\ngRPC +(\S+)[^]*Ctrl-C/);
  return Object.assign(demo, restClient(rest), { rpc: executionClient(rpc) });
}

async function expectEveryLookupToGive(file, messages) {
  const demo = await startDemo(['--messages', file]);
  const { start_height: from, end_height: to } = (await demo.status()).intended_range;
  const served = [];
  for (let height = Number(from); height <= Number(to); height++) {
    const { block_id: block, errors } = (await demo.block(height)).body;
    const overGrpc = await demo.rpc.byBlock(block);
    expect(overGrpc).toHaveLength(errors.length);
    const answers = errors.map(({ transaction_id: id, index, error_message: text }, position) =>
      Promise.all([
        text,
        demo.entry(block, id).then(({ body }) => body.error_message),
        demo.entry(block, index).then(({ body }) => body.error_message),
        demo.transaction(id).then(({ body }) => body.errors[0].error_message),
        overGrpc[position].errorMessage,
        demo.rpc.byId(block, id).then(({ errorMessage }) => errorMessage),
        demo.rpc.byIndex(block, index).then(({ errorMessage }) => errorMessage),
      ]),
    );
    served.push(...(await Promise.all(answers)));
  }
  expect(served).toEqual(messages.map((message) => Array(7).fill(message)));
}

describe('demo', () => {
  it('answers with its Execution nodes off, prints commands that work, and cleans up', async () => {
    const scratch = tempFolder();
    const demo = await startDemo([], { env: { TMPDIR: scratch } });
    expect(demo.stdout).toMatch(/\boff\b[^]*Access.*:\s+failed\s+flow-tx-errors.*:\s+\[Error Code: 1101\]/);
    const [pageUrl] = demo.stdout.match(/(?<=Page +)http\S+/);
    expect(await (await fetch(pageUrl)).text()).toContain('<title>flow-tx-errors</title>');
    const commands = demo.stdout.match(/(?<=^ {2})node .*/gm);
    expect(commands).toHaveLength(3);
    for (const command of commands)
      expect((await launch('sh', ['-c', command], { cwd: demo.cwd }).exited).code).toBe(0);
    for (const url of demo.stdout.match(/(?<=curl )http\S+/g))
      expect((await (await fetch(url)).json()).errors).not.toEqual([]);

    expect(await demo.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' });
    expect([...readdirSync(scratch), ...readdirSync(demo.cwd)]).toEqual([]);
  });

  it('ends by itself with --stop-after', async () => {
    const file = join(tempFolder(), 'one.jsonl');
    writeFileSync(file, '{"message": "one"}');
    expect((await cli(['demo', ...ANY_PORTS, '--messages', file, '--stop-after', '0'])).code).toBe(0);
  });

  it('serves each text of --messages exactly, by every lookup, over REST and gRPC', async () => {
    const messages = [
      'failed',
      ' spaces \r\n\n',
      'nul \0 and 😀',
      '<script>alert(1)</script>',
      '007 0xAB 1e9',
      'twice',
      'twice',
    ];
    const file = join(tempFolder(), 'messages.jsonl');
    writeFileSync(file, `\ufeff${messages.map((message) => JSON.stringify({ message })).join('\r\n\r\n')}`);
    await expectEveryLookupToGive(file, messages);
  });

  for (const name of SAMPLES) {
    const file = fileURLToPath(new URL(`../../shared/data/${name}`, import.meta.url));
    (existsSync(file) ? it : it.skip)(`does the same for the real texts of ${name}`, async () => {
      const lines = readFileSync(file, 'utf8').trim().split('\n');
      await expectEveryLookupToGive(
        file,
        lines.map((line) => JSON.parse(line).message),
      );
    });
  }
});
