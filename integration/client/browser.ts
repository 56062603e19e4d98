import { expect, it } from '@jest/globals';
import { build } from 'esbuild';
import { describeWith } from '../../test/support/programs.js';
import { openPage, useChromium } from '../support/browser.js';
import { faultyLine } from '../support/faulty-line.js';
import { serveHttp } from '../support/http.js';
import { sealFailing } from '../support/network.js';
import { installed } from './installed.js';
import { serveChain, textsOf } from './support.js';

/** As a user's bundler would, with no settings. */
const bundle = () =>
  build({
    stdin: { contents: "export * from 'flow-tx-errors/client'", resolveDir: installed() },
    bundle: true,
    globalName: 'flow',
    write: false,
    metafile: true,
  });

export function describeBrowser() {
  it('bundles for browsers with no server code, and without ws', async () => {
    const inputs = Object.keys((await bundle()).metafile.inputs);
    const expected = /^<stdin>|^\(disabled\)|@noble\/hashes|dist\/(client|analysis|base)\/|schema\/ranges/;
    expect(inputs.filter((path) => !expected.test(path))).toEqual([]);
  });

  describeWith('chromium', 'in a browser', () => {
    useChromium();

    it('asks another origin, and streams each failure once through a cut and a full buffer', async () => {
      const { net, server } = await serveChain();
      const line = await faultyLine(server.url);
      const script = (await bundle()).outputFiles[0].text;
      const home = await serveHttp((_request, response) => response.end('<!doctype html>'));
      const page = await openPage(home.url);
      // This page is meant to ask another origin.
      page.removeAllListeners('request');
      await page.addScriptTag({ content: script });

      const answers = await page.evaluate(async (url) => {
        const client = (globalThis.client = globalThis.flow.createClient(url));
        const { errors } = await client.search({ order: 'asc' });
        return [
          errors.map((entry) => entry.error_message),
          await client.block(5000).catch(({ code }) => code),
        ];
      }, line.url);
      expect(answers).toEqual([textsOf(net), 'unknown_block']);

      const slowly = await page.evaluate(async () => {
        const request = { start_from: 1000, ignore_live: true };
        const stream = globalThis.client.stream(request, { bufferSize: 5000, replayOnReconnect: false });
        const seen = { texts: [], starts: 0 };
        stream.on('start', () => seen.starts++);
        for await (const { content } of stream) {
          if (content) seen.texts.push(content.error_message);
          await new Promise((resolve) => setTimeout(resolve, 20));
        }
        return seen;
      });
      expect(slowly.texts).toEqual(textsOf(net));
      expect(slowly.starts).toBeGreaterThan(1);

      await page.exposeFunction('cut', () => (line.cut(), void sealFailing(net, 'after the cut')));
      const live = await page.evaluate(async () => {
        const stream = globalThis.client.stream({ start_from: 1000, read_until: 1021 });
        const seen = { texts: [], losses: 0 };
        stream.on('disconnect', () => seen.losses++);
        stream.on(
          'message',
          ({ content }) => seen.texts.push(content.error_message) === 1 && globalThis.cut(),
        );
        await stream.done;
        return seen;
      });
      expect(live).toEqual({ texts: textsOf(net), losses: 1 });
    });
  });
}
