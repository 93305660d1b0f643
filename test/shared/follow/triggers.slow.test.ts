import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { parseMessage } from '../../../shared/follow/message.ts';
import { look } from '../../../shared/follow/watch.ts';
import { packagePath } from '../../../shared/runtime/package-root.ts';
import { fedoraMessage, tagBuild } from '../../support/builds.ts';
import { SIGKEYS } from '../../support/local.ts';
import { DAY_MS, isListing, KEY, MINUTE_MS, watching } from './watching.ts';

async function composing(settings: object) {
  const release = { name: 'Live', short: 'Live', version: '1' };
  const compose = { name: 'live', tag: 'child', sigkeys: SIGKEYS, arches: ['x86_64'], release, type: 'nightly' };
  const watched = await watching({ composes: [{ ...compose, trigger: 'tag-change', ...settings }] });
  const announce = vi.spyOn(watched.mirror, 'announce');
  return {
    ...watched,
    announced: () => announce.mock.calls.map(([announcement]) => JSON.parse(JSON.stringify(announcement))),
    /** How the composes ended that are due after so many minutes. */
    composesAfter: async (minutes: number) =>
      (await watched.settle(minutes * MINUTE_MS))
        .filter(({ request }) => request.kind === 'compose')
        .map(({ state, unchanged }) => (unchanged ? 'unchanged' : state)),
  };
}

test('composes once the tag has been quiet, or at the upper bound if it never is', async () => {
  const { hub, composesAfter, lookOnce, state } = await composing({ quietSeconds: 600, maxDelaySeconds: 1500 });
  expect(await composesAfter(0)).toEqual([]);
  expect((await lookOnce()).againAtMs).toBe((await state()).changedAtMs + 600_000);
  expect(await composesAfter(8)).toEqual([]);
  expect(await composesAfter(2)).toEqual(['finished']);
  for (const minute of [0, 7, 14, 21]) {
    tagBuild(hub, 'child', 'own', `2.${minute}`, [KEY]);
    expect(await composesAfter(7)).toEqual([]);
  }
  expect(await composesAfter(4)).toEqual(['finished']);
  expect(await composesAfter(60)).toEqual([]);
});

test('composes no more often than minIntervalSeconds, even past the upper bound or when eager', async () => {
  const settings = { quietSeconds: 0, maxDelaySeconds: 60, minIntervalSeconds: 900 };
  const { hub, composesAfter, mirror, clock } = await composing(settings);
  expect(await composesAfter(0)).toEqual(['finished']);
  for (const version of ['2', '3']) {
    tagBuild(hub, 'child', 'own', version, [KEY]);
    expect(await composesAfter(5)).toEqual([]);
  }
  const { runs, againAtMs } = await look(mirror, new AbortController().signal, { eager: true });
  expect(runs).toEqual([]);
  expect((againAtMs - clock.now()) / MINUTE_MS).toBeCloseTo(5, 0);
  expect(await composesAfter(5)).toEqual(['finished']);
  expect(await composesAfter(60)).toEqual([]);
  tagBuild(hub, 'child', 'own', '4', [KEY]);
  expect(await composesAfter(3)).toEqual(['finished']);
});

test('a compose that was started by a clock that was ahead does not hold up the next', async () => {
  const { hub, composesAfter, clock } = await composing({ quietSeconds: 0, minIntervalSeconds: 900 });
  expect(await composesAfter(10 * 24 * 60)).toEqual(['finished']);
  clock.advance(-10 * DAY_MS);
  tagBuild(hub, 'child', 'own', '2', [KEY]);
  expect(await composesAfter(3)).toEqual(['finished']);
});

test('waits for signatures, and skips a compose in which nothing would change', async () => {
  const { hub, composesAfter, announced } = await composing({ quietSeconds: 0 });
  expect(await composesAfter(0)).toEqual(['finished']);
  const { rpms } = tagBuild(hub, 'child', 'new');
  expect(await composesAfter(3)).toEqual([]);
  hub.sign(rpms[0], KEY);
  expect(await composesAfter(3)).toEqual(['finished']);
  tagBuild(hub, 'parent', 'own', '0', [KEY]);
  expect(await composesAfter(3)).toEqual(['unchanged']);
  expect(announced().at(-1)).toMatchObject({ type: 'run.finished', run: { unchanged: true }, compose: null });
});

test('a signature that misses the upper bound fails the compose, and brings another when it comes', async () => {
  const { hub, composesAfter, announced } = await composing({ quietSeconds: 0, maxDelaySeconds: 600 });
  const { rpms } = tagBuild(hub, 'child', 'new');
  expect(await composesAfter(0)).toEqual([]);
  expect(await composesAfter(10)).toEqual(['failed']);
  expect(announced().at(-1)).toMatchObject({ type: 'compose.failed', failures: [{ cause: 'unsigned' }] });
  hub.sign(rpms[0], KEY);
  expect(await composesAfter(3)).toEqual(['finished']);
});

test.each([true, false])('an RPM signed again recomposes all that share it (copy written: %s)', async (write) => {
  const release = { name: 'Live', short: 'Live', version: '1' };
  const common = { tag: 'child', sigkeys: SIGKEYS, arches: ['x86_64'], type: 'nightly', trigger: 'tag-change' };
  const composes = ['one', 'two'].map((name) => ({
    ...common,
    name,
    release: { ...release, short: name },
    quietSeconds: 0,
  }));
  const { hub, settle, own, inbox } = await watching({ tags: [], composes });
  await settle();
  for (const _time of [1, 2]) {
    hub.deleteSignature(own.rpms[0], KEY);
    hub.sign(own.rpms[0], KEY, { write });
    await inbox.accept([fedoraMessage('rpm.sign', { sigkey: KEY, build: { id: own.id } })]);
    const runs = (await settle()).filter(({ request }) => request.kind === 'compose');
    expect(runs.map(({ request, state, unchanged }) => [request.name, state, Boolean(unchanged)]).sort()).toEqual([
      ['one', 'finished', false],
      ['two', 'finished', false],
    ]);
  }
});

test('a tag with the same builds and other groups, renamed into the watched name, is composed', async () => {
  const { hub, composesAfter, own } = await composing({ quietSeconds: 0 });
  hub.createTag('next', ['parent']);
  hub.tag('next', own.nvr);
  hub.addGroup('next', 'core', ['own']);
  expect(await composesAfter(0)).toEqual(['finished']);
  hub.renameTag('child', 'previous');
  hub.renameTag('next', 'child');
  expect(await composesAfter(3)).toEqual(['finished']);
  expect(await composesAfter(24 * 60)).toEqual([]);
});

test('a group that is edited between the poll and the daily check is composed', async () => {
  const { hub, composesAfter } = await composing({ quietSeconds: 0 });
  await composesAfter(0);
  const stop = hub.intercept(({ methods }) => {
    if (!methods?.includes('getLastEvent')) return;
    stop();
    hub.addGroup('child', 'core', ['own']);
  });
  expect(await composesAfter(24 * 60)).toEqual(['finished']);
});

test('a rate is due at once, then once after any gap, and is tried again if the hub was down', async () => {
  const { hub, composesAfter, breakHub } = await composing({ trigger: 'rate(1 hour)' });
  expect(await composesAfter(0)).toEqual(['finished']);
  expect(await composesAfter(55)).toEqual([]);
  expect(await composesAfter(300)).toEqual(['unchanged']);
  const mend = breakHub(isListing);
  expect(await composesAfter(60)).toEqual(['failed']);
  mend();
  tagBuild(hub, 'child', 'new', '1', [KEY]);
  expect(await composesAfter(3)).toEqual(['finished']);
});

test('a cron schedule waits for its time', async () => {
  const { composesAfter, clock, lookOnce } = await composing({ trigger: 'cron(0 3 * * ? *)' });
  clock.advance(DAY_MS - (clock.now() % DAY_MS));
  expect(await composesAfter(0)).toEqual([]);
  expect(new Date((await lookOnce()).againAtMs).toISOString()).toContain('T03:00:00');
  expect(await composesAfter(175)).toEqual([]);
  expect(await composesAfter(5)).toEqual(['finished']);
});

test('announcements have the documented shape, and wake the watcher', async () => {
  const { composesAfter, announced } = await composing({ quietSeconds: 0 });
  await composesAfter(0);
  const [, example] = /```json\n(\{\n {2}"source".*?)```/s.exec(
    readFileSync(packagePath('docs/reference/messages.md'), 'utf8'),
  );
  const shapeOf = (value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, shapeOf(inner)]))
      : typeof value;
  expect(announced()).toMatchObject([{ type: 'run.finished', run: { kind: 'follow' } }, { type: 'compose.finished' }]);
  expect(shapeOf(announced()[1])).toEqual(shapeOf(JSON.parse(example)));
  expect(parseMessage(JSON.stringify(announced()[0]))).toEqual({ kind: 'wake' });
});
