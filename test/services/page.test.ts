import type { Browser, Page } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { accessOf } from '../../shared/gateway/access.ts';
import { serve, startGateway } from '../shared/gateway/served.ts';
import { HOSTILE_NAME, startBusyMirror } from '../support/busy-mirror.ts';
import { flawsOf, inspect, launchChromium, openTab, SCREENS } from './browser.ts';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

const textOf = (page: Page, selector = 'main') => page.locator(selector).first().innerText();
const focused = (page: Page) =>
  page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.textContent);

/** Presses Tab until the focus is on something with this text. Each stop on the way must show the focus. */
async function tabTo(page: Page, text: string) {
  for (let presses = 0; presses < 60; presses++) {
    await page.keyboard.press('Tab');
    const isShown = await page.evaluate(() => {
      const { outlineStyle, outlineWidth } = getComputedStyle(document.activeElement);
      return (
        outlineStyle === 'solid' && outlineWidth === '3px' && document.activeElement.getBoundingClientRect().top >= 0
      );
    });
    const label = await focused(page);
    expect(isShown, `the focus on ${label}`).toBe(true);
    if (label.includes(text)) return;
  }
  throw new Error(`Tab never reached ${text}.`);
}

const enter = (page: Page) => Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);

test('every page is whole and accessible, when all is well and when packages are hostile and runs fail', async () => {
  const busy = await startBusyMirror({ payloadBytes: process.env.KOJI_MIRROR_TEST_SCREENSHOTS ? 700_000 : 64 });
  const { url } = await serve(busy.mirror);
  const { page, faults } = await openTab(browser, url);
  const visit = async (name: string, path: string, expected: RegExp, options?) => {
    await page.goto(path);
    expect.soft(await textOf(page), name).toMatch(expected);
    await inspect(page, name, options);
  };
  await visit('front', '/', /All is well.*Signatures on 3 RPMs.*Sync demo2-rebuild/s, { everyWay: true });
  await visit('composes', '/composes/', /Doomed/);
  await visit('compose', '/composes/latest-Demo-2/', /Added rsync.*dnf install/s);
  await visit('directory', '/composes/latest-Demo-2/compose/Everything/x86_64/os/Packages/s/', /systemd-libs/);
  await visit('diff', `/diff?from=${busy.composes[4]}&to=${busy.composes[6]}`, /Added.*jq.*Removed.*vim.*Upgraded/s);
  await visit('search', '/search?q=bash', /In 8 of 8 composes.*It is there because/s);
  await visit('run', `/runs/${busy.runId}`, /Under way for/);
  await visit('setup', '/setup', /mirror\.repo.*--topurl/s);

  await busy.finishRun();
  const { hostile, doomed } = await busy.causeTrouble();
  await visit('trouble', '/', /things need attention.*Missing file.*What to do/s, { everyWay: true });
  await visit('runs', '/runs/', /Failed/);
  await visit('doomed', `/composes/${doomed}/`, /Why it failed.*<b>"'&\\u202elong/s);
  await Promise.all([page.waitForEvent('load'), page.locator('.facts a').click()]);
  await inspect(page, 'failed-run');
  await visit('hostile-compose', `/composes/${hostile}/`, /Added <b>/);
  await visit('hostile-diff', `/diff?to=${hostile}`, /<script>alert\(1\)<\/script>.*\\u202egnp\.exe/s);
  await visit('hostile-search', `/search?${new URLSearchParams({ q: HOSTILE_NAME })}`, /In 1 of/);
  await visit('hostile-directory', `/composes/${hostile}/compose/Everything/x86_64/os/Packages/%3C/`, /<b>"'&/);
  expect(faults).toEqual([]);
});

test('by keyboard alone, a visitor finds a package, compares composes, signs in and out', async () => {
  const busy = await startBusyMirror({ nights: 3 });
  const { url } = await serve(busy.mirror, { access: accessOf({ publicRead: true }, async () => ['the-token']) });
  const { page, faults } = await openTab(browser, url);
  await page.goto('/');
  expect(await textOf(page)).not.toMatch(/demo2-testing|All is well/);
  await inspect(page, 'public');

  await tabTo(page, 'Skip to the content');
  await page.keyboard.press('Enter');
  await page.keyboard.press('Tab');
  expect(await focused(page)).toBe('All composes');

  await page.goto('/setup');
  await tabTo(page, 'Find a package');
  await page.keyboard.type('podman');
  await enter(page);
  expect(await textOf(page)).toContain('In 1 of 4 composes');

  await tabTo(page, 'Compare');
  await enter(page);
  await page.getByLabel('From').focus();
  await page.keyboard.press('Control+A');
  await page.keyboard.type(busy.composes[0]);
  await enter(page);
  expect(await textOf(page, '.tiles')).toMatch(/Differences\s+6\s+in all/);
  expect(faults).toEqual([]);

  await tabTo(page, 'Sign in for status');
  await enter(page);
  await inspect(page, 'sign-in');
  await page.getByLabel('Token').focus();
  await page.keyboard.type('the-token');
  await enter(page);
  expect([page.url(), await textOf(page, 'h1')]).toEqual([`${url}/status`, 'All is well']);

  await tabTo(page, 'Sign out');
  await enter(page);
  await tabTo(page, 'Sign out');
  await enter(page);
  expect(await textOf(page, 'h1')).toBe('A verified mirror of Koji');
  // Chromium reports the status of the page that has the form.
  expect(faults).toEqual([expect.stringContaining('401')]);
});

test('the status updates itself without moving the focus, can be paused, and says when it is out of date', async () => {
  const busy = await startBusyMirror({ nights: 2 });
  const { url } = await serve(busy.mirror);
  const { page, faults } = await openTab(browser, url);
  let fetches = 0;
  page.on('request', (request) => (fetches += Number(request.resourceType() === 'fetch')));
  await page.clock.install();
  await page.goto('/');
  const shows = (selector: string, text: string) =>
    expect
      .poll(() => page.clock.runFor(30_000).then(() => textOf(page, selector)), { timeout: 30_000 })
      .toContain(text);

  await tabTo(page, 'Show as a table');
  await page.keyboard.press('Enter');
  await tabTo(page, busy.composes[0]);
  await busy.finishRun();
  await shows('main', 'Nothing is running.');
  // New problems appear above the link, and new rows push it down.
  await busy.causeTrouble();
  await shows('h1', 'need attention');
  expect([await focused(page), await page.title()]).toEqual([
    busy.composes[0],
    expect.stringContaining('need attention'),
  ]);
  expect(faults).toEqual([]);

  await page.getByRole('button', { name: 'Pause updates' }).click();
  await page.waitForLoadState('networkidle');
  const before = fetches;
  await page.clock.runFor(120_000);
  expect(fetches).toBe(before);

  await page.getByRole('button', { name: 'Resume updates' }).click();
  await page.context().setOffline(true);
  await shows('.verdict', 'out of date');
  await page.context().setOffline(false);
  await expect
    .poll(() => page.clock.runFor(30_000).then(() => page.locator('#lost').isHidden()), { timeout: 30_000 })
    .toBe(true);
});

test('an empty mirror says what to do next, and the checks do notice a flaw', async () => {
  const { url } = await startGateway();
  const { page, faults } = await openTab(browser, url);
  await page.goto('/');
  expect(await textOf(page)).toMatch(/ready, and empty.*koji-mirror sync TAG.*koji-mirror watch.*koji-mirror compose/s);
  await inspect(page, 'empty');
  expect(faults).toEqual([]);
  await page.goto('/composes/none/');
  await inspect(page, 'not-found');

  await page.setViewportSize(SCREENS.phone);
  await page
    .locator('main')
    .evaluate((main) => main.insertAdjacentHTML('beforeend', '<input><svg width="900" style="color: red">'));
  expect(await flawsOf(page)).toEqual([expect.stringMatching(/^critical label/), expect.stringMatching(/wide$/)]);
  expect(faults.at(-1)).toContain('Content Security Policy');
});
