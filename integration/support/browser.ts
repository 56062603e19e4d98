import { execFileSync } from 'node:child_process';
import { afterAll, afterEach, beforeAll, expect } from '@jest/globals';
import { onCleanup } from '../../test/support/cleanup.js';
import { PATIENCE_MS, waitFor } from '../../test/support/wait.js';

const DESKTOP = { width: 1024, height: 640 };

let browser;
let sharedTab;
const offences = [];

const newTab = () => browser.newPage({ permissions: ['clipboard-read', 'clipboard-write'] });

/** One Chromium for the enclosing suite. Its tests share a tab too, as a new one takes about a second. */
export function useChromium() {
  beforeAll(async () => {
    const { chromium } = await import('playwright-core');
    browser = await chromium.launch({
      executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
      args: ['--disable-background-networking', '--disable-component-update', '--disable-gpu'],
    });
    sharedTab = await newTab();
  });
  // Not a clean-up step: one that throws would leave the servers running.
  afterEach(() => expect(offences.splice(0)).toEqual([]));
  afterAll(() => browser?.close());
}

/**
 * When the test ends, the page must have thrown nothing, broken no content policy,
 * and asked for nothing outside the folder of `url`.
 */
export async function openPage(url, { viewport = DESKTOP, hasFakeClock = false } = {}) {
  // A fake clock cannot be taken out again.
  const page = hasFakeClock ? await newTab() : sharedTab;
  page.setDefaultTimeout(PATIENCE_MS);
  if (hasFakeClock) await page.clock.install();
  const home = new URL('.', url).href;
  page.on('request', (request) => request.url().startsWith(home) || offences.push(request.url()));
  page.on('pageerror', (error) => offences.push(error.message));
  page.on('console', (line) => /Content Security|Trusted/i.test(line.text()) && offences.push(line.text()));
  onCleanup(async () => {
    for (const event of ['request', 'pageerror', 'console']) page.removeAllListeners(event);
    await page.unrouteAll();
    await page.goto('about:blank');
  });
  await page.setViewportSize(viewport);
  await page.goto(url);
  return page;
}

/** Waits until the text of what `locator` finds holds `expected`, a string or a pattern. */
export async function expectText(locator, expected) {
  const check = async () => {
    expect((await locator.allInnerTexts()).join('\n').replace(/\s+/g, ' ')).toMatch(expected);
    return true;
  };
  await waitFor(check, `the text ${expected}`).catch((error) => {
    throw error.cause;
  });
}

export const panel = (page, name) => page.locator(`section[aria-label="${name}"]`);
export const heading = (page) => page.locator('h1');

export async function ask(page, text) {
  await page.getByRole('combobox').fill(text);
  await page.keyboard.press('Enter');
}

/** Makes the page look for news now, as it does when its tab comes to the front. */
export const refresh = (page) => page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')));

export const sidewaysOverflow = (page) =>
  page.evaluate(() => document.documentElement.scrollWidth - document.documentElement.clientWidth);
