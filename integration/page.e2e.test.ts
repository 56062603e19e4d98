import { resolve } from 'node:path';
import fastifyStatic from '@fastify/static';
import { describe, expect, it } from '@jest/globals';
import { describeWith } from '../test/support/programs.js';
import { describeChanges } from './page/changes.js';
import { describeComfort } from './page/comfort.js';
import { describeHonesty } from './page/honesty.js';
import { describeLive } from './page/live.js';
import { describeRetention } from './page/retention.js';
import { describeViews } from './page/views.js';
import { useChromium } from './support/browser.js';
import { serveOnDemand, startNetwork } from './support/network.js';

describe('serving the page', () => {
  it('sends it compressed, under a strict policy, with licences, and not again while it is the same', async () => {
    const { url } = await serveOnDemand(await startNetwork({ blocks: 0 }));
    const { headers } = await fetch(url);
    expect(headers.get('content-type')).toBe('text/html; charset=utf-8');
    expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; script-src 'self';/);
    expect(headers.get('content-security-policy')).toContain("; connect-src 'self';");
    expect(headers.get('content-encoding')).toBe('gzip');
    expect(headers.get('cache-control')).toBe('no-cache');
    // A browser sends these two when it reloads.
    const revalidating = { 'if-none-match': headers.get('etag'), 'cache-control': 'max-age=0' };
    expect((await fetch(url, { headers: revalidating })).status).toBe(304);

    const script = await fetch(`${url}/page/page.js`, { headers: { 'accept-encoding': 'gzip;q=0' } });
    expect(script.headers.get('content-encoding')).toBeNull();
    expect(await script.text()).toMatch(/\/\*! preact\s+The MIT License/);
  });

  it('lets a host serve files of its own with the same plugin', async () => {
    const routes = (app) => app.register(fastifyStatic, { root: resolve('proto'), prefix: '/mine/' });
    const { url } = await serveOnDemand(await startNetwork({ blocks: 0 }), {}, { routes });
    for (const path of ['/', '/mine/flow/execution.proto'])
      expect((await fetch(url + path)).status).toBe(200);
  });

  it('leaves / to a host that has a route for it', async () => {
    const routes = (app) => app.get('/', () => ({ mine: true }));
    const server = await serveOnDemand(await startNetwork({ blocks: 0 }), {}, { routes });
    expect((await server.get('/')).body).toEqual({ mine: true });
  });
});

// The cases are in files of their own, but run here so that they share one browser.
describeWith('chromium', 'the page in a browser', () => {
  useChromium();
  describeViews();
  describeHonesty();
  describeChanges();
  describeLive();
  describeRetention();
  describeComfort();
});
