import { describe, expect, it } from '@jest/globals';
import { fastClock } from '../../test/support/clocks.js';
import { waitFor } from '../../test/support/wait.js';
import { ask, expectText, openPage, panel, refresh } from '../support/browser.js';
import { runEmulator, serveEmulator } from '../support/emulator.js';
import { lostAt, sealFailing, serve } from '../support/network.js';
import { panic, startScene } from './scene.js';

const panelsOf = (page) =>
  ['Failures over time', 'Top groups', 'Latest failures'].map((name) => panel(page, name));

export function describeChanges() {
  describe('a store that changes under the page', () => {
    it('says where the store begins, and that nothing is known after it once the Access node is gone', async () => {
      const { net } = await startScene();
      const server = await serve(net, { startHeight: 1004 }, { clock: fastClock(20) });
      await server.completeUpTo(1006);
      const page = await openPage(`${server.url}/?q=Listing`);
      const main = page.locator('main');
      await expectText(
        page.locator('.state'),
        /No stored failure matches Whole store, since .* UTC \(heights 1,004–1,006\)/,
      );

      await net.access.stop();
      sealFailing(net, panic('Listing 7 is sold'));
      await waitFor(async () => (await server.get('/v1/error_counts')).body.incomplete.length, 'the outage');
      await refresh(page);
      await expectText(main, /nothing is known after .*No match in the blocks that are known/);

      await ask(page, '');
      const panels = panelsOf(page);
      for (const part of panels)
        await expectText(part, /Incomplete: nothing is known after [^,]+, \d+, [\d:]+ UTC$/);
      await expectText(panels[0], '2 known failures');
      expect(await panels[0].locator('.hatch.gap').count()).toBe(1);
      await expectText(panel(page, 'Coverage'), 'The Access node does not answer');
    });

    it('gives an early gap its room, and puts its failures at their times when it closes', async () => {
      const { net } = await startScene();
      const nodes = [net.access, ...net.executionNodes];
      for (const node of nodes) node.fault = lostAt((height) => height === 1001 || height === 1002);
      const server = await serve(net, {}, { clock: fastClock(100) });
      await server.triedUpTo(1006);
      const page = await openPage(`${server.url}/?range=all`);
      const [chart] = panelsOf(page);
      await expectText(chart, '6 known failures');
      expect(await chart.getByRole('link', { name: /Not known/ }).count()).toBeGreaterThan(35);

      for (const node of nodes) node.fault = undefined;
      await server.completeUpTo(1006);
      await refresh(page);
      await expectText(chart, '8 failures');
      const bars = await chart.locator('.bar:has(i) b').allTextContents();
      expect(bars.map((words) => parseInt(words))).toEqual([1, 1, 4, 1, 1]);
    });

    it('drops the rows of an emulator that has restarted', async () => {
      const emulator = await runEmulator();
      sealFailing(emulator, panic('Before'));
      const server = await serveEmulator(emulator, {}, { clock: fastClock(20) });
      await server.completeUpTo(1);
      const page = await openPage(`${server.url}/`);
      const [, groups, failures] = panelsOf(page);
      for (const list of [groups, failures]) await expectText(list, 'Before');

      await emulator.restart({ blocks: 0, sameGenesis: false });
      sealFailing(emulator, panic('After'));
      await waitFor(
        async () => (await server.get('/v1/transaction_errors?q=After')).body.errors?.length,
        'the new run',
      );
      await refresh(page);
      for (const list of [groups, failures])
        await expectText(list.locator('li'), /^panic: After(?!.*Before)/);

      await page.getByRole('link', { name: 'Live' }).click();
      const live = panel(page, 'Live failures');
      await expectText(live, 'panic: After');
      await emulator.restart({ blocks: 0, sameGenesis: false });
      await expectText(live, /Live up to block 0 .*No failure in the recent blocks/);
    });
  });
}
