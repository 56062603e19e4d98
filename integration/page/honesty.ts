import { readFileSync } from 'node:fs';
import { describe, expect, it } from '@jest/globals';
import { ask, expectText, heading, openPage, panel, refresh, sidewaysOverflow } from '../support/browser.js';
import { sealFailing, serve, startNetwork } from '../support/network.js';
import { ADDRESS, frame, panic, serveScene, startScene } from './scene.js';

const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>';
const HOSTILE = `${MARKUP} =1+1 \u001b[31m \u202egnp.exe\u0000 ${'W'.repeat(500)}`;

export function describeHonesty() {
  describe('honesty', () => {
    it('shows gaps in the chart, the lists and the coverage, and a placeholder as such', async () => {
      const { net } = await startScene();
      net.access.mode = 'local';
      for (const node of net.executionNodes) node.executedHeight = 1002;
      const server = await serve(net);
      await server.triedUpTo(1006);
      const page = await openPage(`${server.url}/`);
      const chart = panel(page, 'Failures over time');
      await expectText(chart, /7 known failures.*Incomplete: 3 blocks/);
      await chart.locator('summary').click();
      await expectText(chart, 'no node gave a whole answer: 1003, 1005-1006');
      expect(await chart.locator('.hatch.gap').count()).toBe(2);
      expect(await chart.getByRole('link', { name: /At least 4 failures/ }).count()).toBe(1);
      expect(await chart.getByRole('link', { name: /Not known/ }).count()).toBeGreaterThan(30);
      await expectText(panel(page, 'Top groups'), 'Incomplete: 3 blocks');
      await page.getByRole('img', { name: '4 complete, 3 placeholder, 0 missing' }).waitFor();

      await page.getByRole('link', { name: 'the message is not known' }).first().click();
      await expectText(page.locator('main'), 'It is known that this transaction failed, but not why');
      await ask(page, 'vault');
      await expectText(page.locator('main'), /Incomplete: 3 blocks.*No match in the blocks that are known/);
      await page.getByRole('link', { name: 'Has gaps' }).click();
      await expectText(panel(page, 'Gaps'), '1,005 – 1,006 placeholder 2 blocks');
      await expectText(panel(page, 'Execution nodes'), net.executionNodes[0].id.slice(0, 6));
    });

    it("counts the blocks that rest on one node's word", async () => {
      const { net } = await startScene();
      const server = await serve(net, { crossCheck: false });
      await server.completeUpTo(1006);
      const page = await openPage(`${server.url}/?view=coverage`);
      await expectText(panel(page, 'This server'), /Unchecked ?6 blocks/);
    });

    it('offers to go on with a search that ran out of budget, and owns up to a lost server', async () => {
      const { server } = await serveScene();
      const page = await openPage(`${server.url}/`);
      // A real budget takes a million failures to spend.
      await page.route(/[?&]q=/, async (route) => {
        const url = new URL(route.request().url());
        const spent = Number(url.searchParams.get('cursor'));
        url.searchParams.delete('cursor');
        const incomplete = [{ start_height: '1001', end_height: '1002', state: 'unindexed' }];
        if (spent < 6) await route.fulfill({ json: { errors: [], next_cursor: `${spent + 1}`, incomplete } });
        else await route.continue({ url: url.href });
      });
      await ask(page, 'vault');
      await expectText(page.locator('main'), /Incomplete: 2 blocks.*The search is not finished/);
      await page.getByRole('button', { name: 'Keep searching' }).click();
      await expectText(page.locator('main'), /Incomplete: 2 blocks.*The vault is locked/);

      await page.goBack();
      await expectText(panel(page, 'Top groups'), 'Listing');
      await page.route('**/v1/**', (route) => route.abort());
      await refresh(page);
      await expectText(page.getByRole('alert'), 'The server does not answer. What you see is from');
      await expectText(panel(page, 'Failures over time'), '7 failures');
      await ask(page, '1004');
      await expectText(page.locator('main'), 'The server cannot be reached');

      await page.unrouteAll();
      await refresh(page);
      await expectText(page.locator('main'), 'Nothing failed in this block');
      await expectText(page.locator('header'), 'Indexing');
    });

    it('keeps a hostile, huge message as text in every view, within 375 pixels', async () => {
      const net = await startNetwork({ blocks: 0 });
      const callers = `${frame(`${ADDRESS}.Loop`, 7, MARKUP + 'x'.repeat(300))}\n`.repeat(2500);
      const message = panic(HOSTILE, `Long${'g'.repeat(200)}`, callers);
      const block = sealFailing(net, message, panic(HOSTILE), `z${'\u0301\u0316\u0353'.repeat(7000)} end`);
      const server = await serve(net);
      await server.completeUpTo(block.height);
      const [entry] = (await server.block(block.height)).body.errors;
      const page = await openPage(`${server.url}/`, { viewport: { width: 375, height: 700 } });
      const expectHarmless = async (locator, text) => {
        await expectText(locator, text);
        expect(await page.locator('main :is(img, script)').count()).toBe(0);
        expect(await page.locator('main').textContent()).not.toMatch(/[^\P{Cc}\t\n]|\u202e/u);
        expect(await sidewaysOverflow(page)).toBe(0);
      };

      await expectHarmless(panel(page, 'Top groups'), '<img src=x');
      await expectHarmless(panel(page, 'Latest failures'), MARKUP);
      const sizes = await page.evaluate(() =>
        performance
          .getEntriesByType('resource')
          .filter(({ name }) => name.includes('/v1/'))
          .map((reply) => reply.decodedBodySize),
      );
      expect(Math.max(...sizes)).toBeLessThan(10_000);
      await panel(page, 'Top groups').locator(`a[href*="${entry.group_id}"]`).click();
      await expectHarmless(heading(page), '<img src=x');
      await ask(page, MARKUP);
      await expectHarmless(page.locator('mark'), MARKUP);
      await page.getByRole('link', { name: 'Live' }).click();
      await expectHarmless(panel(page, 'Live failures'), MARKUP);
      await page.getByRole('link', { name: 'Coverage and nodes' }).click();
      await expectHarmless(panel(page, 'Gaps'), 'No gaps');
      await ask(page, String(block.height));
      await expectHarmless(page.locator('main'), '3 failed transactions');

      await ask(page, entry.transaction_id);
      await expectHarmless(panel(page, 'Frames'), /2,489 more frames.*Failed here/);
      await expectText(panel(page, 'Raw message').locator('.more'), /20,000 of 1,\d{3},\d{3} characters/);
      const downloading = page.waitForEvent('download');
      await page.getByRole('button', { name: 'Download' }).click();
      expect(readFileSync(await (await downloading).path(), 'utf8') === message).toBe(true);

      await ask(page, block.failures[2].transactionId);
      await page.getByRole('button', { name: 'Show more' }).press('Enter');
      await expectText(page.locator('pre:focus > :last-child'), /^(\\u03\d\d)+ end/);

      await ask(page, block.failures[1].transactionId);
      await expectHarmless(page.locator('pre'), '=1+1 \\u001b[31m \\u202egnp.exe\\u0000');
      await page.getByRole('button', { name: 'Copy the message' }).click();
      await expectText(page.getByRole('status'), 'Copied');
      expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(panic(HOSTILE));
    });
  });
}
