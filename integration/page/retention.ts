import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from '@jest/globals';
import { tempFolder } from '../../test/support/cleanup.js';
import { fastClock } from '../../test/support/clocks.js';
import { ask, expectText, heading, openPage, panel } from '../support/browser.js';
import { sealFailing, serve } from '../support/network.js';
import { panic, startScene } from './scene.js';

export function describeRetention() {
  describe('a store with retention', () => {
    it('shows removed history as not known, but as no fault', async () => {
      const { net, blocks } = await startScene();
      const keepRules = join(tempFolder(), 'rules.json');
      const filters = [{ field: 'summary', operator: 'contains', value: 'Listing 4' }];
      writeFileSync(keepRules, JSON.stringify({ rules: [{ name: 'one', filters }] }));
      const server = await serve(net, { retainBlocks: 3, keepRules }, { clock: fastClock(20) });
      await server.until((now) => now.partial_blocks === 1 && now.pruned_blocks === 3, 'the pruning');
      await server.completeUpTo(1006);
      const page = await openPage(`${server.url}/?range=7d`);
      const main = page.locator('main');
      const chart = panel(page, 'Failures over time');
      await expectText(chart, /3 kept failures.*History not kept: 4 blocks/);
      await expectText(panel(page, 'Top groups'), 'History not kept: 4 blocks');
      await expectText(panel(page, 'Coverage'), /100% of 3 blocks.*1 partly removed 3 not kept/);
      await expectText(page.locator('header'), 'Indexing');
      expect(await chart.getByRole('link', { name: /Not known: history not kept/ }).count()).toBeGreaterThan(
        30,
      );
      expect(await page.locator('.warn, .hatch.gap').count()).toBe(0);

      await ask(page, blocks[2].id);
      await expectText(main, /4 failed transactions.*Listing 4.*3 failures removed.* indexes 1, 3-4\./);
      await ask(page, blocks[1].id);
      await expectText(main, 'This was removed from the store');
      await ask(page, blocks[2].failures[0].transactionId);
      await expectText(heading(page), 'This was removed from the store');
      await page.getByRole('link', { name: 'Live' }).click();
      await expectText(main, /Live up to block 1,006 .*History not kept: blocks 1,000–1,003 .*Listing 4/);
    });

    it('calls no time quiet when everything is pruned, and stays live', async () => {
      const { net } = await startScene();
      const server = await serve(net, { retainBlocks: 0 }, { clock: fastClock(20) });
      await server.until((now) => now.pruned_blocks === 7, 'the pruning');
      const page = await openPage(`${server.url}/`);
      const chart = panel(page, 'Failures over time');
      await expectText(panel(page, 'Latest failures'), 'No match in what is kept');
      await expectText(panel(page, 'Coverage'), 'Nothing kept');
      expect(new Set(await chart.locator('.bar b').allTextContents())).toEqual(
        new Set(['Not known: history not kept']),
      );

      await page.getByRole('link', { name: 'Live' }).click();
      await expectText(panel(page, 'Live failures'), 'Live up to block 1,006');
      sealFailing(net, panic('Listing 7 is sold'));
      await expectText(panel(page, 'Live failures'), 'Live up to block 1,007');
    });
  });
}
