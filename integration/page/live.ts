import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { fastClock } from '../../test/support/clocks.js';
import { waitFor } from '../../test/support/wait.js';
import { ask, expectText, heading, openPage, panel } from '../support/browser.js';
import { lostAt, sealFailing, serve } from '../support/network.js';
import { lastingPort } from '../support/ports.js';
import { startProxy } from './proxy.js';
import { ADDRESS, panic, startScene } from './scene.js';

const titlesIn = (list) => list.locator('.row-title').allInnerTexts();

export function describeLive() {
  describe('the live view', () => {
    it('shows failures as they come, holds still for a reader, and filters, under a path prefix', async () => {
      const { net } = await startScene();
      const server = await serve(net, {}, { clock: fastClock(20) });
      await server.completeUpTo(1006);
      const page = await openPage(`${await startProxy(server.url)}?view=live`);
      const live = panel(page, 'Live failures');
      const top = live.locator('li').first();
      await expectText(live, /up to block 1,006 Pause invalid.*Listing 1 .*back to block 1,000/);
      await waitFor(async () => (await server.metric('stream_sockets')) === 1, 'a single socket');

      sealFailing(net, panic('Listing 7 is sold'));
      await expectText(top, 'Listing 7');
      await top.getByRole('link', { name: 'Listing 7' }).focus();
      sealFailing(net, panic('The vault is empty', 'Vault'));
      await expectText(live, 'up to block 1,007 Held Pause Show 1 new panic: Listing 7');
      await page.keyboard.press('Enter');
      await expectText(heading(page), 'Listing 7');
      await waitFor(async () => (await server.metric('stream_sockets')) === 0, 'the socket to close');
      await page.goBack();
      await expectText(top, 'The vault is empty');

      await live.getByRole('button', { name: 'Pause' }).press('Enter');
      sealFailing(net, panic('Listing 8 is sold'));
      await expectText(live, 'Paused up to block 1,008 Resume Show 1 new panic: The vault is empty');
      await page.keyboard.press('Enter');
      await expectText(top, 'Listing 8');

      await ask(page, 'THE VAULT');
      await expectText(live, /Pause panic: The vault is empty/);
      sealFailing(net, panic('Listing 9 is sold'));
      await expectText(live, 'Live up to block 1,010');
      expect(await titlesIn(live)).toEqual(['panic: The vault is empty', 'panic: The vault is locked']);
      await ask(page, `0x${ADDRESS}`);
      await expectText(live, /Listing 9(?!.*invalid proposal key)/);
      await page.getByRole('link', { name: 'sent by this account' }).press('Enter');
      await expectText(live, /^Refused This is not switched on here.*--index-accounts/);
    });

    it('shows a gap until its repair, and no row twice after the server restarts', async () => {
      const { net } = await startScene();
      const nodes = [net.access, ...net.executionNodes];
      for (const node of nodes) node.fault = lostAt((height) => height === 1002);
      const config = { datadir: tempFolder(), restAddr: `127.0.0.1:${await lastingPort()}` };
      const server = await serve(net, config, { clock: fastClock(100) });
      await server.triedUpTo(1006);
      const page = await openPage(`${server.url}/?view=live`);
      const live = panel(page, 'Live failures');
      await expectText(live, /Listing 3 .*Gap: block 1,002 is not complete.*Listing 1 /);

      for (const node of nodes) node.fault = undefined;
      await expectText(live, /^(?!.*Gap).*Listing 3 .*Listing 2 .*Listing 1 /);
      const before = await titlesIn(live);

      await server.close();
      await expectText(live, /^Reconnecting .*Nothing is known after block 1,006/);
      sealFailing(net, panic('Meanwhile'));
      await serve(net, config);
      await expectText(live, 'up to block 1,007 Pause panic: Meanwhile');
      expect(await titlesIn(live)).toEqual(['panic: Meanwhile', ...before]);
    });
  });
}
