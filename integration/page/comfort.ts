import { describe, expect, it } from '@jest/globals';
import { waitFor } from '../../test/support/wait.js';
import { expectText, heading, openPage, panel } from '../support/browser.js';
import { panic, sealAt, serveScene } from './scene.js';

/** Runs in the page. Gives the page's brightness, and the texts below WCAG's contrast of 4.5. */
function measureColours() {
  const luminance = (colour) => {
    const top = colour.startsWith('rgb') ? 255 : 1;
    const [red, green, blue] = colour
      .match(/[\d.]+/g)
      .map((part) => part / top)
      .map((part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === 'rgba(0, 0, 0, 0)' ? behind(element.parentElement) : luminance(colour);
  };
  const faint = [...document.querySelectorAll('#app *')]
    .filter((element) => [...element.childNodes].some((node) => node.data?.trim()))
    .filter((element) => {
      const pair = [luminance(getComputedStyle(element).color), behind(element)];
      return (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05) < 4.5;
    });
  return { isDark: behind(document.body) < 0.1, faint: faint.map((element) => element.textContent) };
}

export function describeComfort() {
  describe('comfort', () => {
    it('works by keyboard alone, and is legible in light and dark', async () => {
      const { server } = await serveScene();
      const page = await openPage(`${server.url}/`);
      const { keyboard } = page;
      const tabTo = (selector) =>
        waitFor(async () => {
          await keyboard.press('Tab');
          return page.evaluate((wanted) => document.activeElement.matches(wanted), selector);
        }, selector);
      const expectLegible = async () => {
        for (const colorScheme of ['dark', 'light']) {
          await page.emulateMedia({ colorScheme });
          expect(await page.evaluate(measureColours)).toEqual({ isDark: colorScheme === 'dark', faint: [] });
        }
      };
      await expectText(panel(page, 'Top groups'), 'New');
      await expectLegible();

      await keyboard.press('/');
      await keyboard.type('1101');
      await keyboard.press('ArrowDown');
      await expectText(page.getByRole('option', { selected: true }), 'Error code 1101');
      await keyboard.press('Enter');
      await expectText(panel(page, 'Failures over time'), '6 failures');

      await tabTo('.bar');
      await keyboard.press('Home');
      await waitFor(async () => {
        await keyboard.press('ArrowRight');
        return (await page.locator(':focus').innerText()).startsWith('1 failure');
      }, 'the first bar with a failure');
      await keyboard.press('Enter');
      await expectText(panel(page, 'Failures over time'), '1 failure Chosen time');
      await expectText(panel(page, 'Latest failures'), 'Listing 2');

      await tabTo('.failure-row a');
      await keyboard.press('Enter');
      await expectText(heading(page), 'Listing 2 is sold');
      expect(await page.locator('main:focus').count()).toBe(1);
      await expectLegible();

      await page.getByRole('link', { name: 'Live' }).press('Enter');
      await expectText(panel(page, 'Live failures'), 'Listing 1');
      await tabTo('.failure-row a');
      await expectText(panel(page, 'Live failures'), 'Held');
      await expectLegible();
    });

    it('refreshes numbers in place, moves rows only when asked or left alone, and rests when hidden', async () => {
      const { net, server } = await serveScene();
      const page = await openPage(`${server.url}/`, { hasFakeClock: true });
      const [chart, groups, failures] = ['Failures over time', 'Top groups', 'Latest failures'].map((name) =>
        panel(page, name),
      );
      const failAgain = (...texts) => server.completeUpTo(sealAt(net, Date.now(), ...texts).height);
      await expectText(groups, 'The vault is locked');
      const row = failures.getByRole('link', { name: 'The vault is locked' });
      await row.focus();
      const box = await row.boundingBox();

      await failAgain(...Array(6).fill(panic('The vault is locked', 'Vault')));
      await page.clock.fastForward(10_000);
      await expectText(chart, '13 failures');
      await expectText(groups, /Sort again.*Listing.* 5 .*The vault is locked.* 7 /);
      await expectText(failures, 'Show 6 new');
      expect(await page.locator(':focus').boundingBox()).toEqual(box);
      await failures.getByRole('button', { name: 'Show 6 new' }).click();
      await expectText(failures.locator('li').first(), /The vault is locked.*block 1,007/);

      // Counted in the page, where a request that was not made is known at once.
      const setHidden = (value) =>
        page.evaluate((hidden) => {
          Object.defineProperty(document, 'hidden', { value: hidden, configurable: true });
          document.dispatchEvent(new Event('visibilitychange'));
        }, value);
      await setHidden(true);
      await page.evaluate(() => {
        const { fetch } = window;
        window.statusRequests = 0;
        window.fetch = (url, options) => {
          if (url.pathname === '/v1/status') window.statusRequests++;
          return fetch(url, options);
        };
      });
      await failAgain(panic('Listing 9 is sold'));
      await page.clock.fastForward(200_000);
      expect(await page.evaluate(() => window.statusRequests)).toBe(0);
      await setHidden(false);
      await expectText(chart, '14 failures');
      await expectText(groups.locator('li').first(), 'The vault is locked');
    });
  });
}
