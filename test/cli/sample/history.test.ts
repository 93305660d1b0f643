import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { ResponseDecoder } from '../../../shared/koji/xmlrpc/decode.ts';
import { encodeCall } from '../../../shared/koji/xmlrpc/encode.ts';
import { startHub } from '../../support/hub.ts';
import { fixturePath } from '../../support/sample.ts';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const keywords = (values) => ({ ...values, __starstar: true });

async function start(options) {
  const koji = await startHub(options);
  onTestFinished(koji.close);
  const call = async (method, ...params) => {
    const response = await fetch(koji.hub, { method: 'POST', body: encodeCall(method, params) });
    const decoder = new ResponseDecoder();
    decoder.write(Buffer.from(await response.arrayBuffer()));
    return decoder.end();
  };
  const latest = async (tag, event = null) =>
    (await call('listTagged', tag, keywords({ event, inherit: true, latest: true }))).map(
      (build) => build.name + build.version,
    );
  return { koji, call, latest };
}

/** Tags a, b and c, each holding one build of the package with its name. */
async function threeTags() {
  const started = await start({ empty: true });
  for (const name of ['a', 'b', 'c']) {
    started.koji.createTag(name);
    started.koji.tag(name, started.koji.addBuild({ name, version: '1', release: '1', rpms: [] }));
  }
  return started;
}

test.each([
  ['passes through a parent', ['b'], ['c'], ['a1', 'b1', 'c1']],
  [
    'follows priority',
    [
      { name: 'b', priority: 2 },
      { name: 'c', priority: 1 },
    ],
    [],
    ['a1', 'c1', 'b1'],
  ],
  ['stops at maxdepth 0', [{ name: 'b', maxdepth: 0 }], ['c'], ['a1', 'b1']],
  ['goes one further at maxdepth 1', [{ name: 'b', maxdepth: 1 }], ['c'], ['a1', 'b1', 'c1']],
  ['skips an intransitive link of a parent', ['b'], [{ name: 'c', intransitive: true }], ['a1', 'b1']],
  ['applies a filter to all that lies beyond it', [{ name: 'b', pkgFilter: 'c' }], ['c'], ['a1', 'c1']],
  ['ends at a loop', ['b'], ['a'], ['a1', 'b1']],
])('inheritance %s', async (_, parentsOfA, parentsOfB, builds) => {
  const { koji, latest } = await threeTags();
  koji.setParents('a', parentsOfA);
  koji.setParents('b', parentsOfB);
  expect(await latest('a')).toEqual(builds);
});

test('every edit to a parent shows in the child and leaves earlier events as they were', async () => {
  const { koji, call, latest } = await threeTags();
  const newer = koji.addBuild({ name: 'b', version: '2', release: '1', rpms: [] });
  const steps = [
    [() => koji.setParents('a', ['b']), ['a1', 'b1']],
    [() => koji.tag('b', newer), ['a1', 'b2']],
    [() => koji.tag('b', 'b-1-1'), ['a1', 'b1']],
    [() => koji.block('b', 'b'), ['a1']],
    [() => koji.unblock('b', 'b'), ['a1', 'b1']],
    [() => koji.untag('b', 'b-1-1'), ['a1', 'b2']],
  ];
  const events = [];
  for (const [edit] of steps) {
    edit();
    events.push((await call('getLastEvent')).id);
    expect(await call('tagLastChangeEvent', 'a')).toBe(events.at(-1));
  }
  expect(await Promise.all(events.map((event) => latest('a', event)))).toEqual(steps.map(([, builds]) => builds));
  expect(await call('tagChangedSinceEvent', events[0], [(await call('getTag', 'a')).id])).toBe(false);
});

test('a deleted build loses its files and leaves even earlier events', async () => {
  const { koji, call, latest } = await start();
  const event = koji.lastEvent();
  expect(await latest('demo1', event)).toContain('archived1.0');
  koji.deleteBuild('archived-1.0-1.demo1');
  expect(await latest('demo1', event)).not.toContain('archived1.0');
  expect((await call('getBuild', 'archived-1.0-1.demo1')).state).toBe(2);
  expect([...koji.volume.keys()].filter((path) => path.includes('/archived/'))).toEqual([]);
});

test('a moved build is at its new path and its default one, and its tag has changed', async () => {
  const { koji, call } = await start();
  const path = 'packages/base/1.0/1.demo1/src/base-1.0-1.demo1.src.rpm';
  const event = koji.lastEvent();
  koji.moveVolume('base-1.0-1.demo1', 'cold');
  expect([path, `vol/cold/${path}`].map((each) => koji.volume.get(each)?.length)).toEqual([7369, 7369]);
  expect(await call('tagLastChangeEvent', 'demo1')).toBe(event + 1);
});

test('an unwritten signature makes no event, and has no checksum until one is asked for', async () => {
  const { koji, call } = await start();
  const event = koji.lastEvent();
  const signed = koji.sign('fresh-1.0-1.demo1.noarch', '2c1b0137', { write: false });
  const checksum = async (cacheonly) => (await call('getRPMChecksums', 58, ['sha256'], cacheonly))['2c1b0137'].sha256;
  expect([await checksum(true), await checksum(false), await checksum(true)]).toEqual([
    null,
    sha256(signed),
    sha256(signed),
  ]);
  expect(koji.lastEvent()).toBe(event);
  koji.deleteSignature('fresh-1.0-1.demo1.noarch', '2c1b0137');
  expect(koji.sign('fresh-1.0-1.demo1.noarch', '2c1b0137')).not.toEqual(signed);
});

test('signing again puts other bytes at the same path', async () => {
  const { koji, call } = await start();
  const bytes = readFileSync(fixturePath('resigned/base-1.0-1.demo1.x86_64.rpm'));
  koji.resign('base-1.0-1.demo1.x86_64', '2c1b0137', bytes);
  expect(koji.volume.get('packages/base/1.0/1.demo1/data/signed/2c1b0137/x86_64/base-1.0-1.demo1.x86_64.rpm')).toEqual(
    bytes,
  );
  expect((await call('getRPMChecksums', 3))['2c1b0137'].sha256).toBe(sha256(bytes));
});

test('an old hub lacks the newer methods, inside a multiCall too', async () => {
  const { koji, call } = await start({ version: '1.31.0' });
  await expect(call('tagLastChangeEvent', 'demo1')).rejects.toThrow('Invalid method: tagLastChangeEvent');
  const calls = [
    { methodName: 'getKojiVersion', params: [] },
    { methodName: 'getRPMChecksums', params: [3] },
  ];
  expect(await call('multiCall', calls)).toMatchObject([
    ['1.31.0'],
    { faultString: 'Invalid method: getRPMChecksums' },
  ]);
  expect(koji.requests.map(({ methods }) => methods)).toEqual([
    ['tagLastChangeEvent'],
    ['getKojiVersion', 'getRPMChecksums'],
  ]);
});

test('fails, as Koji 1.35.3 does, to list the archives of one package at an event', async () => {
  const { call } = await start();
  const query = keywords({ event: 87, package: 'greet-npm' });
  await expect(call('listTaggedArchives', 'demo1-artifacts', query)).rejects.toThrow('is ambiguous');
});

test('refuses a parameter that it would otherwise ignore', async () => {
  const { call } = await start();
  await expect(call('listTagged', 'demo1', keywords({ owner: 'releng' }))).rejects.toThrow(/not implement.*owner/s);
  await expect(call('getBuild', 1, keywords({ strcit: true }))).rejects.toThrow('strcit');
});

test('an interceptor answers in place of the hub until it is removed', async () => {
  const { koji } = await start();
  const path = 'work/tasks/2341/12341/build.log';
  const status = async () => (await fetch(`${koji.topurl}/${path}`)).status;
  const remove = koji.intercept((request, _req, res) => request.path === path && res.writeHead(502).end());
  expect(await status()).toBe(502);
  remove();
  expect(await status()).toBe(200);
  expect(koji.downloads).toEqual([path, path]);
});
