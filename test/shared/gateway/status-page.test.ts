import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { placeCompose } from '../../../shared/catalog/compose-order.ts';
import { addCompose, getCompose } from '../../../shared/catalog/composes.ts';
import { look } from '../../../shared/follow/watch.ts';
import { readMirrorStatus } from '../../../shared/gateway/mirror-status.ts';
import { keepCounting } from '../../../shared/retention/count.ts';
import { failRun } from '../../../shared/runs/ending.ts';
import { saveFailures } from '../../../shared/runs/failures.ts';
import { NO_FILES } from '../../../shared/runs/jobs.ts';
import { isOpen, newRunId, openRunKey, runKey } from '../../../shared/runs/run.ts';
import { packagePath } from '../../../shared/runtime/package-root.ts';
import { addBuild } from '../../support/busy-mirror.ts';
import { nightly } from '../../support/compose.ts';
import { SIGKEYS, testHub } from '../../support/local.ts';
import { repositoryWith, startUpstream } from '../../support/upstream.ts';
import { DAY_MS, startGateway, viewer } from './served.ts';

const MINUTE_MS = 60_000;
const FOLLOWED = { tags: [{ name: 'os', sigkeys: SIGKEYS }] };

/** A gateway whose hub has the tag `os`, with one build. */
async function start(config = {}) {
  const hub = await testHub({ empty: true });
  hub.createTag('os');
  addBuild(hub, 'os', 'base', 1);
  const served = await startGateway({ hub, config });
  const { mirror } = served;
  const lookOnce = (concludeOnly) => look(mirror, new AbortController().signal, { eager: true, concludeOnly });
  return {
    ...served,
    read: async (path = '/') => (await viewer(served.ask)(path)).words,
    async follow() {
      for (let seen = await lookOnce(false); seen.runs.length > 0; seen = await lookOnce(true))
        for (const id of seen.runs) while (await isOpen(mirror, id)) await sleep(5);
    },
    async addRun(fields: object, id = newRunId(mirror.now())) {
      const request = { kind: 'sync', selection: { tag: 'os', builds: [], tasks: [], sigkeys: [] } };
      const run = {
        id,
        request,
        startedAtMs: mirror.now(),
        aliveUntilMs: mirror.now() + DAY_MS,
        ...NO_FILES,
        ...fields,
      };
      await mirror.table.put({ ...runKey(id), ...run });
      if (!run.endedAtMs) await mirror.table.put({ ...openRunKey(id), aliveUntilMs: run.aliveUntilMs });
      return id;
    },
  };
}

test("a tag's lag counts from the last look that the hub answered", async () => {
  const { follow, read, clock, hub } = await start(FOLLOWED);
  expect(await read()).toMatch(/No tag is followed yet. To keep os up to date, run koji-mirror watch/);
  await follow();
  clock.advance(10 * MINUTE_MS);
  await follow();
  clock.advance(3 * MINUTE_MS);
  expect(await read()).toMatch(
    new RegExp(`All is well.*hub: 3 minutes ago.* os Up to date ${hub.lastEvent()} 3 minutes Nothing`),
  );

  const mend = hub.intercept((_, __, response) => void response.writeHead(503).end());
  await follow();
  expect(await read()).toMatch(
    /1 thing needs attention.*The hub does not answer.*503.*What to do.*hub: just now.* os Unknown \d+ 3 minutes/,
  );
  mend();
  await follow();
  expect(await read()).toContain('All is well');
  clock.advance(16 * MINUTE_MS);
  expect(await read()).toMatch(/Nothing has looked at the hub for 16 minutes.*koji-mirror watch.* os Not watched/);
});

test("a run under way or failed leaves a tag's lag counting from when it was last seen unchanged", async () => {
  const { follow, read, clock, hub, mirror } = await start(FOLLOWED);
  await follow();
  clock.advance(120 * MINUTE_MS);
  await follow();
  clock.advance(300 * MINUTE_MS);
  addBuild(hub, 'os', 'next', 1);
  const send = vi.spyOn(mirror.queue, 'send').mockResolvedValue(undefined);
  const { runs } = await look(mirror, new AbortController().signal);
  send.mockRestore();
  expect(await read()).toMatch(/ os Updating \d+ 5 hours/);
  await failRun(mirror, runs[0], 'The disk is full.');
  await look(mirror, new AbortController().signal);
  expect(await read()).toMatch(/ os Failing \d+ 5 hours/);
  await follow();
  expect(await read()).toMatch(/ os Up to date \d+ (under 1|\d+) second/);
});

test('a hub that was not asked has not answered', async () => {
  const { follow, read, hub, mirror } = await start(FOLLOWED);
  hub.intercept((_, __, response) => void response.writeHead(403).end());
  await follow();
  await look(mirror, new AbortController().signal);
  expect(await read()).toContain('The tag os cannot be followed');
  expect((await readMirrorStatus(mirror)).lastLook.answeredAtMs).toBeUndefined();
});

test('what has left the configuration is no problem', async () => {
  const upstream = await startUpstream(repositoryWith([{ name: 'driver' }]));
  upstream.before = (_, response) => !!response.writeHead(403).end();
  const { follow, read, mirror } = await start({
    tags: [...FOLLOWED.tags, { name: 'typo', sigkeys: SIGKEYS }],
    repos: [{ name: 'vendor', url: upstream.repoUrl, arches: ['x86_64'] }],
    composes: [nightly({ tag: 'typo', trigger: 'rate(1 day)' })],
  });
  await follow();
  expect(await read()).toContain('3 things need attention');
  Object.assign(mirror.config, { tags: mirror.config.tags.slice(0, 1), repos: [], composes: [] });
  await follow();
  expect(await read()).toContain('All is well');
  const query = vi.spyOn(mirror.table, 'query');
  await follow();
  expect(query.mock.calls.map(([pk]) => pk)).not.toContain('refresh');
});

test('a triggered compose is judged by its last attempt, however many other runs follow', async () => {
  const { follow, read, hub, mirror, clock, addRun } = await start({
    composes: [nightly({ tag: 'os', trigger: 'rate(1 day)' })],
  });
  const failedTomorrow = async () => {
    clock.advance(DAY_MS + MINUTE_MS);
    await follow();
    clock.advance(MINUTE_MS);
    for (let count = 0; count < 20; count++) await addRun({ state: 'finished', endedAtMs: mirror.now() });
    return (await readMirrorStatus(mirror)).failedComposes.map(({ name }) => name);
  };
  await follow();
  const { nvr } = addBuild(hub, 'os', 'bad', 1, { signed: false });
  expect(await failedTomorrow()).toEqual(['nightly']);
  hub.untag('os', nvr);
  expect(await failedTomorrow()).toEqual([]);
  hub.intercept((_, __, response) => void response.writeHead(403).end());
  expect(await failedTomorrow()).toEqual(['nightly']);
  expect(await read()).toMatch(/The compose nightly failed.*403.*koji-mirror compose nightly.*clients get Demo/);
});

test('the command that a cure gives suits the run, and ends the problem', async () => {
  const { read, addRun, mirror, clock } = await start({ tags: [{ ...FOLLOWED.tags[0], externalRepos: true }] });
  const end = (state: string, request: object) => {
    clock.advance(1000);
    return addRun({ state, endedAtMs: mirror.now(), request });
  };
  await end('failed', { kind: 'verify', repair: false, composeId: 'Demo-1' });
  expect(await read()).toContain('koji-mirror verify Demo-1 --repair --local');
  await end('finished', { kind: 'verify', repair: true, composeId: 'Demo-1' });
  expect(await read()).toContain('All is well');

  const snapshot = { kind: 'snapshot', name: 'external', arch: 'x86_64' };
  await end('failed', snapshot);
  await mirror.table.put({ pk: 'refresh', sk: 'external/x86_64', revision: 1, settings: '', failures: 1 });
  expect(await read()).toMatch(/external\/x86_64 has failed.*koji-mirror sync --local/);
  await end('finished', snapshot);
  expect(await read()).not.toContain('has failed');
});

test('a tag says what it waits for, which becomes a problem when it takes too long or fails', async () => {
  const { follow, read, clock, hub } = await start({ tags: [...FOLLOWED.tags, { name: 'late', sigkeys: SIGKEYS }] });
  await follow();
  expect(await read()).toMatch(
    /The tag late cannot be followed.*Koji has no tag named late.*tries again.* late Failing/,
  );
  hub.createTag('late');
  const { sign } = addBuild(hub, 'os', 'slow', 1, { signed: false });
  await follow();
  expect(await read()).toMatch(/All is well.* os Waiting .*Signatures on 3 RPMs.*slow-5.4-1.demo2/);
  clock.advance(241 * MINUTE_MS);
  await follow();
  expect(await read()).toMatch(/os has waited 4 hours for signatures on 3 RPMs.*Sign the RPM/);

  sign();
  const lost = [...hub.volume].filter(([path]) => path.includes('/slow/'));
  for (const [path] of lost) hub.volume.delete(path);
  await follow();
  expect(await read()).toMatch(
    /1 thing needs.*os lacks files of 1 package.*Missing file : 3 files.*koji.topurl.*Another try/,
  );
  for (const [path, bytes] of lost) hub.volume.set(path, bytes);
  await follow();
  expect(await read()).toContain('All is well');
});

test('a doomed compose is a problem however many others follow, until one of its name works or is not needed', async () => {
  const { follow, read, hub, mirror, clock } = await start({
    composes: [nightly({ tag: 'os', trigger: 'rate(1 day)' })],
  });
  await follow();
  const { nvr } = addBuild(hub, 'os', 'bad', 1, { signed: false });
  clock.advance(DAY_MS + MINUTE_MS);
  await follow();
  const [doomed, good] = (await readMirrorStatus(mirror)).recentComposes;
  for (let at = 1; at <= 20; at++) {
    const other = {
      ...(await getCompose(mirror.table, good.id)),
      id: `Other.${at}`,
      name: 'other',
      startedAtMs: doomed.startedAtMs + at,
    };
    await placeCompose(mirror.table, other);
    await addCompose(mirror.table, other);
  }
  expect(await read()).toMatch(
    new RegExp(
      `1 thing needs.*${doomed.id} failed.*No good signature.*koji-mirror compose nightly.*clients get ${good.id}`,
    ),
  );
  hub.untag('os', nvr);
  clock.advance(DAY_MS + MINUTE_MS);
  await follow();
  expect([await read(), await read('/runs/')]).toEqual([
    expect.stringContaining('All is well'),
    expect.stringContaining('No change'),
  ]);
});

test('a snapshot that fails is a problem until one works', async () => {
  const upstream = await startUpstream(repositoryWith([{ name: 'driver' }]));
  const { follow, read } = await start({ repos: [{ name: 'vendor', url: upstream.repoUrl, arches: ['x86_64'] }] });
  upstream.before = (_, response) => !!response.writeHead(403).end();
  await follow();
  await follow();
  expect(await read()).toMatch(/1 thing needs.*vendor\/x86_64 has failed 2 times in a row.*403.*sync --repo vendor/);
  upstream.before = () => false;
  await follow();
  expect(await read()).toMatch(/All is well.*Other repositories.*vendor x86_64/);
});

test('each cause of failure in the manual has a cure of its own', async () => {
  const manual = readFileSync(packagePath('docs/reference/verification.md'), 'utf8').split(/^## Failures$/m)[1];
  const causes = [...manual.split(/^## /m)[0].matchAll(/^\| `(\w+)`/gm)]
    .map(([, cause]) => cause)
    .filter((cause) => cause !== 'cause');
  const { read, addRun, mirror } = await start();
  const id = newRunId(mirror.now());
  const failures = causes.map((cause) => ({ file: cause, cause, message: `Example of ${cause}.` }));
  const failureLists = await saveFailures(mirror, id, failures);
  await addRun({ state: 'failed', endedAtMs: mirror.now(), failed: causes.length, failureLists }, id);
  for (const path of ['/', `/runs/${id}`]) {
    const cures = [...(await read(path)).matchAll(/Example of (\w+)\. What to do: (.{40})/g)];
    expect(cures.map(([, cause]) => cause).sort()).toEqual(causes.sort());
    expect(new Set(cures.map(([, , cure]) => cure)).size).toBe(6);
  }
});

test('a failed run is a problem for a day or until it is done again, and an open one if it is slow or silent', async () => {
  const { read, addRun, mirror, clock, sync } = await start();
  const fail = () =>
    addRun({ state: 'failed', endedAtMs: mirror.now(), error: 'Its workers were lost: none has reported.' });
  await fail();
  expect(await read()).toMatch(/Sync os failed.*workers were lost.*What to do: The workers' log/);
  clock.advance(1000);
  await sync({ tag: 'os' });
  expect(await read()).toContain('All is well');
  clock.advance(1000);
  await fail();
  clock.advance(DAY_MS + 1000);
  expect(await read()).toContain('All is well');

  await addRun({ state: 'fetching', files: 2000, present: 1000, fetched: 200, bytes: 3 * 2 ** 20 });
  await addRun({ state: 'finished', endedAtMs: mirror.now(), request: { kind: 'of-a-later-release' } });
  expect(await read()).toMatch(/All is well.*Sync os .*1,200 of 2,000 files, 3.0 MiB fetched/);
  clock.advance(7 * 60 * MINUTE_MS);
  expect(await read()).toContain('Sync os has been running for 7 hours');
  clock.advance(DAY_MS);
  expect(await read()).toContain('Sync os has stopped reporting');
});

test('a server counts a directory that has never been cleaned up, and again only after a change', async () => {
  const { read, sync, mirror, clock } = await start();
  const scans = vi.spyOn(mirror.table, 'scan');
  /** Has it check once whether a count is due. */
  const countUntil = async (isDone: () => Promise<unknown>) => {
    const stop = new AbortController();
    const counting = keepCounting(mirror, mirror.config.retention, stop.signal);
    await isDone();
    stop.abort();
    await counting;
  };
  const shows = (pattern: RegExp) => vi.waitFor(async () => expect(await read()).toMatch(pattern), 30_000);
  await sync({ tag: 'os' });
  scans.mockClear();
  expect(await read()).toContain('Not counted yet');
  expect(scans).not.toHaveBeenCalled();
  await countUntil(() => shows(/Counted just now.*Recent syncs 3 /));

  clock.advance(5 * MINUTE_MS);
  scans.mockClear();
  await countUntil(() => shows(/Counted 5 minutes ago/).then(() => sleep(100)));
  expect(scans).not.toHaveBeenCalled();
  await sync({ tag: 'os' });
  await countUntil(() => shows(/Counted just now/));
});

test('a stack whose watcher has never looked needs attention', async () => {
  const { read, mirror, follow } = await start(FOLLOWED);
  const inBucket = () => vi.spyOn(mirror.store, 'headIsFree', 'get').mockReturnValue(false);
  expect(await read()).not.toContain('needs attention');
  const spy = inBucket();
  expect(await read()).toMatch(/Nothing has looked at the hub lately.*the schedule of the watch function/);
  spy.mockRestore();
  await follow();
  inBucket();
  expect(await read()).toContain('All is well');
});
