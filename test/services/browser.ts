import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import axe from 'axe-core';
import { type Browser, chromium, type Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';

const SCREENSHOTS = process.env.KOJI_MIRROR_TEST_SCREENSHOTS;

export const SCREENS = { desktop: { width: 1280, height: 800 }, phone: { width: 360, height: 740 } };

/** The system's Chromium, which can reach nothing but 127.0.0.1. */
export function launchChromium(): Promise<Browser> {
  return chromium.launch({
    executablePath: process.env.KOJI_MIRROR_TEST_CHROMIUM ?? '/usr/bin/chromium',
    args: [
      '--disable-background-networking',
      '--disable-component-update',
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}

/** A tab that lasts for one test. `faults` gets each console error, dialog, and request that is not to `url`. */
export async function openTab(browser: Browser, url: string, options = {}) {
  const context = await browser.newContext({ viewport: SCREENS.desktop, baseURL: url, ...options });
  const page = await context.newPage();
  const faults: string[] = [];
  page.on('console', (message) => ['error', 'warning'].includes(message.type()) && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  context.on('request', (request) => request.url().startsWith(`${url}/`) || faults.push(`request: ${request.url()}`));
  onTestFinished(() => context.close());
  return { page, faults };
}

export async function saveScreenshot(page: Page, name: string) {
  if (!SCREENSHOTS) return;
  mkdirSync(SCREENSHOTS, { recursive: true });
  // Hiding the caret takes a style that the page's policy refuses.
  await page.screenshot({ path: join(SCREENSHOTS, `${name}.png`), fullPage: true, caret: 'initial' });
}

/** What axe finds, of any weight, and whatever is wider than the screen. */
export function flawsOf(page: Page): Promise<string[]> {
  return page.evaluate(`(async () => {
    if (!window.axe) { ${axe.source} }
    const { violations } = await axe.run({ resultTypes: ['violations'], rules: { 'target-size': { enabled: true } } });
    const { scrollWidth, clientWidth } = document.documentElement;
    const cut = [...document.querySelectorAll('main :is(td, th, pre, p)')].filter(
      (each) => each.checkVisibility() && !each.closest('thead') && each.scrollWidth > each.clientWidth + 1,
    );
    return [
      ...violations.flatMap(({ impact, id, nodes }) => nodes.map(({ html }) => impact + ' ' + id + ': ' + html.slice(0, 200))),
      ...(scrollWidth > clientWidth ? ['the page is ' + scrollWidth + ' wide'] : []),
      ...cut.map(({ textContent }) => 'cut off: ' + textContent.slice(0, 80)),
    ];
  })()`);
}

/** Checks the page as it is now, with its details open, on each screen. Between them they show both colour schemes. */
export async function inspect(page: Page, name: string, { everyWay = false } = {}) {
  for (const [screen, colorScheme, isAlways] of [
    ['phone', 'dark', true],
    ['phone', 'light', false],
    ['desktop', 'dark', false],
    ['desktop', 'light', true],
  ]) {
    if (!isAlways && !everyWay) continue;
    await page.setViewportSize(SCREENS[screen]);
    await page.emulateMedia({ colorScheme });
    await saveScreenshot(page, `${name}-${screen}-${colorScheme}`);
    const closed = await page.evaluateHandle(() => [...document.querySelectorAll('details:not([open])')]);
    const toggle = (open) =>
      closed.evaluate((all, open) => all.map((each) => Object.assign(each, { open })).length, open);
    await toggle(true);
    expect.soft(await flawsOf(page), `${name} on a ${screen}, ${colorScheme}`).toEqual([]);
    await toggle(false);
  }
}
