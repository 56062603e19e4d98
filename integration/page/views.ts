import { describe, expect, it } from '@jest/globals';
import { PAGE_BYTES } from '../../src/store/sizes.js';
import { waitFor } from '../../test/support/wait.js';
import { ask, expectText, heading, openPage, panel } from '../support/browser.js';
import { filledStore, sealFailing, serve, serveOnDemand, startNetwork } from '../support/network.js';
import { startProxy } from './proxy.js';
import { ADDRESS, MARKET, panic, serveScene, startScene } from './scene.js';

export function describeViews() {
  describe('views', () => {
    it('leads from the chart to a group and a failure, by links that last, under a path prefix', async () => {
      const { server, blocks } = await serveScene();
      const page = await openPage(await startProxy(server.url));
      const chart = panel(page, 'Failures over time');
      await expectText(chart, /7 failures Last 24 hours, since .*No gaps/);
      await expectText(panel(page, 'Coverage'), /100% of 7 blocks.*2 of 2 Execution nodes up/);
      const groups = panel(page, 'Top groups').locator('li');
      await expectText(groups.first(), /^panic: Listing <number> is sold Market 1101 .* 5/);
      await expectText(groups, /The vault is locked New Vault/);
      await groups.first().getByRole('img', { name: 'Trend: at most 4 per hour' }).waitFor();
      await page.getByRole('button', { name: 'Last seen' }).click();
      await expectText(groups.first(), 'invalid proposal key');
      await page.getByRole('button', { name: 'Count' }).click();

      await chart.getByRole('link', { name: /: 4 failures/ }).click();
      await expectText(chart, '4 failures Chosen time');
      await page.getByRole('link', { name: 'Remove the time filter' }).click();
      await expectText(chart, '7 failures');

      await groups.first().click();
      await expectText(panel(page, 'In the whole store'), 'Failures 6 First seen 30 h ago');
      await page.reload();
      await expectText(heading(page), 'Listing <number> is sold');
      await expectText(chart, '5 failures');

      const link = page.getByRole('link', { name: 'Listing 6 is sold' });
      await link.evaluate((element) => element.scrollIntoView());
      const scrolled = await page.evaluate(() => scrollY);
      expect(scrolled).toBeGreaterThan(0);
      await link.click();
      await expectText(heading(page), 'panic: Listing 6 is sold');
      expect(await page.locator('h2').allInnerTexts()).toEqual(['Frames', 'Raw message', 'Details']);
      await expectText(panel(page, 'Frames'), /Router line 12.*market\.buy.*Market line 31.*Failed here/);
      expect(await page.locator('pre').textContent()).toBe(blocks[2].failures[3].errorMessage);
      expect(new URL(page.url()).search).toBe('?block=1003&index=4');

      await page.goBack();
      await expectText(heading(page), 'Listing <number> is sold');
      await waitFor(() => page.evaluate((before) => scrollY === before, scrolled), 'the old scroll position');
      await page.goBack();
      await expectText(chart, '7 failures');
    });

    it('takes a transaction id, a block, a contract, an account or text in one box', async () => {
      const { server, blocks } = await serveScene();
      const page = await openPage(`${server.url}/`);
      const main = page.locator('main');
      await ask(page, ` 0x${blocks[4].failures[0].transactionId.toUpperCase()} `);
      await expectText(heading(page), 'The vault is locked');
      await ask(page, blocks[2].id);
      await expectText(main, /Block 1,003.*4 failed transactions/);
      await page.getByRole('link', { name: 'Next' }).press('Enter');
      await expectText(main, /Block 1,004.*Nothing failed in this block/);
      await expectText(page.locator(':focus'), /^Next$/);
      await ask(page, MARKET);
      await expectText(main, /Failures in Market.* 5 failures/);

      await ask(page, `0x${ADDRESS}`);
      await expectText(main, /an account’s contracts.* 6 failures/);
      await page.getByRole('link', { name: 'sent by this account' }).click();
      await expectText(main, /not switched on.*--index-accounts/);

      await ask(page, 'MARKET.buy(');
      await expectText(panel(page, 'Messages that contain the text'), 'Listing 1 is sold');
      expect(await page.locator('mark').allInnerTexts()).toEqual(Array(7).fill('market.buy('));
      await page.evaluate(() => navigator.clipboard.writeText('failed:\r\n  --> 0123'));
      await page.getByRole('combobox').fill('');
      await page.keyboard.press('Control+V');
      await page.keyboard.press('Enter');
      await expectText(page.locator('mark'), 'failed: --> 0123');
      await ask(page, 'panic: Listing <number> is sold');
      await expectText(panel(page, 'In the whole store'), 'Failures 6');
      await ask(page, 'no such words');
      await expectText(main, 'No stored failure matches');

      await ask(page, blocks[4].transactions[0].id);
      await expectText(heading(page), 'No failure is recorded');
      await ask(page, 'f'.repeat(64));
      await expectText(heading(page), 'This id is not known');
      await page.goto(`${server.url}/?tx=.&start_height=3`);
      await expectText(main, /Ignored in this link: "start_height".*must be an id or a whole number/);
    });

    it('finds what an account sent, where accounts are indexed', async () => {
      const net = await startNetwork({ blocks: 0 });
      const payer = 'feedfacefeedface';
      net.chain.seal({ transactions: [{ error: panic('Mine'), payer }, { error: panic('Theirs') }] });
      const server = await serve(net, { indexAccounts: true });
      await waitFor(
        async () => (await server.get(`/v1/transaction_errors?account=${payer}`)).body.errors.length,
        'accounts',
      );
      const page = await openPage(`${server.url}/`);
      await ask(page, payer);
      await expectText(page.locator('main'), /sent by an account.* 1 failure /);
      await panel(page, 'Latest failures').getByRole('link', { name: 'Mine' }).click();
      await expectText(panel(page, 'Details'), new RegExp(`Payer (0x)?${payer}`));
      await page.goBack();
      await page.getByRole('link', { name: 'Live' }).click();
      await expectText(panel(page, 'Live failures').locator('li'), /^panic: Mine(?!.*Theirs)/);
    });

    it('shows data at once for a store that ended years ago', async () => {
      const { net } = await startScene(Date.UTC(2021, 2, 4, 12));
      const historic = await serve(net, { historic: true, datadir: await filledStore(net) });
      const page = await openPage(`${historic.url}/`);
      await expectText(panel(page, 'Failures over time'), '7 failures The store’s final 24 hours');
      await expectText(panel(page, 'Latest failures'), 'Mar 4, 2021');
      await page.getByRole('link', { name: 'Live' }).click();
      await expectText(page.locator('main'), 'Nothing new arrives here This server is historic');
    });

    it('shows data at once for a store that is seconds old, and lists an id that failed twice', async () => {
      const net = await startNetwork({ blocks: 0 });
      for (let block = 0; block < 2; block++) net.chain.seal({ systemError: panic('No epoch') });
      const server = await serve(net);
      await server.completeUpTo(1002);
      const page = await openPage(`${server.url}/`);
      await expectText(panel(page, 'Failures over time'), /2 failures Whole store.*outside the store/);
      await ask(page, net.chain.block(1002).failures[0].transactionId);
      await expectText(page.locator('main'), /failed more than once.*block 1,001.*block 1,002/);
    });

    it('goes on past pages that one long message ends', async () => {
      const net = await startNetwork({ blocks: 0 });
      for (const title of ['No epoch', 'No vault'])
        net.chain.seal({ systemError: `${panic(title)}\n${'x'.repeat(PAGE_BYTES)}` });
      const server = await serve(net);
      await server.completeUpTo(1002);
      const page = await openPage(`${server.url}/`);
      await expectText(panel(page, 'Top groups'), /No epoch.*No vault|No vault.*No epoch/);
      await ask(page, net.chain.block(1002).failures[0].transactionId);
      await expectText(page.locator('main'), /failed more than once.*block 1,001.*block 1,002/);
    });

    it('looks up ids and blocks without a store, and says why it cannot search', async () => {
      const net = await startNetwork({ blocks: 0 });
      const block = sealFailing(net, panic('Sold out'));
      const page = await openPage(`${(await serveOnDemand(net)).url}/`);
      await page.getByRole('link', { name: 'Open the latest block' }).click();
      await expectText(page.locator('main'), '1 failed transaction panic: Sold out');
      await ask(page, block.failures[0].transactionId);
      await expectText(heading(page), 'panic: Sold out');
      await ask(page, 'sold');
      await expectText(page.locator('main'), /cannot search.*--store-tx-result-error-messages/);
      await page.getByRole('link', { name: 'Live' }).click();
      await expectText(page.locator('main'), /no live view.*--store-tx-result-error-messages/);
    });
  });
}
