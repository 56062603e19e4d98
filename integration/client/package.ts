import { readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { onCleanup } from '../../test/support/cleanup.js';
import { launch } from '../support/process.js';
import { installed, link, runInstalled } from './installed.js';
import { refusal, scriptedStream, serveChain } from './support.js';

const CONSUMER = `
  import { createClient, TxErrorsError, type EntryBody } from 'flow-tx-errors/client';
  const client = createClient({ url: 'http://127.0.0.1:8071' });
  for await (const entry of client.searchAll({ error_code: 1101 })) entry satisfies EntryBody;
  for await (const frame of client.stream()) if (frame.type === 'repair') frame.content satisfies EntryBody;
  client.stream({ subject: 'blocks', filters: [{ field: 'present', value: true }] })
    .on('message', ({ content }) => content.present satisfies boolean)
    .on('error', (error) => error instanceof TxErrorsError && error.code === 'unreachable');
  // @ts-expect-error: a field of the other subject
  client.stream({ filters: [{ field: 'present', value: true }] });
  // @ts-expect-error: likewise
  client.stream().on('message', ({ content }) => content.present);
`;

export function describePackage() {
  describe('the packed client', () => {
    it('runs the examples of docs/client.md', async () => {
      const { server } = await serveChain();
      const manual = readFileSync('docs/client.md', 'utf8').replaceAll('http://127.0.0.1:8071', server.url);
      const files = [...manual.matchAll(/```js\n(.*?)```/gs)].map(([, code], n) => {
        writeFileSync(join(installed(), `example-${n}.js`), code);
        return `./example-${n}.js`;
      });
      const script = files.map((file) => `console.log('---'); await import('${file}');`).join('\n');
      const { code, stdout, stderr } = await runInstalled(script).exited;
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      expect(stdout).toMatch(
        /unknown_block\n---\n[0-9a-f]{64}\n[^]*to resume: \S{10}[^]*1007 InvalidProposal/,
      );
      expect(stdout).toMatch(/^from 1000\n./m);
    });

    it('ends a process that listens for no error', async () => {
      const { url } = await scriptedStream([refusal('not_enabled')]);
      const script = `import { createClient } from 'flow-tx-errors/client';
        createClient('${url}').stream().on('message', console.log);`;
      expect(await runInstalled(script).exited).toMatchObject({
        code: 1,
        stderr: expect.stringContaining('not_enabled'),
      });
    });

    it('has types that follow the subject', async () => {
      const cwd = installed();
      onCleanup(link('@sinclair/typebox'));
      writeFileSync(join(cwd, 'consumer.ts'), CONSUMER);
      const flags = '--noEmit --strict --module nodenext --lib es2022,webworker --skipLibCheck consumer.ts';
      const tsc = [resolve('node_modules/typescript/bin/tsc'), ...flags.split(' ')];
      expect(await launch(process.execPath, tsc, { cwd }).exited).toMatchObject({ code: 0, stdout: '' });
    });
  });
}
