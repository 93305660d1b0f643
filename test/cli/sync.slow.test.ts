import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { digestsOf, filesIn, localFlags, runCli, sigkeyFlags, tempDir } from '../support/cli.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { serve } from '../support/loopback.ts';
import { expected } from '../support/sample.ts';

async function start() {
  const [hub, dir] = [await testHub(), tempDir()];
  const sync = (...args) => runCli(['sync', ...args, ...localFlags(hub, dir)]);
  return { hub, dir, sync, files: () => filesIn(dir, 'koji'), paths: () => Object.keys(filesIn(dir, 'koji')) };
}

test('a tag is mirrored and summed up, and status lists the run with no Koji given', async () => {
  const { sync, files, dir, hub } = await start();
  const listed = expected('demo1').files;
  const kib = (listed.reduce((sum, file) => sum + file.size, 0) / 1024).toFixed(1);
  expect(await sync('demo1', ...sigkeyFlags(SIGKEYS))).toMatchObject({
    status: 0,
    stdout: `demo1 at event ${hub.lastEvent()}: 34 fetched (4 as a plain RPM plus its signature), 0 already there, 0 failed, ${kib} KiB\n`,
    stderr: '',
  });
  expect(files()).toEqual(digestsOf(listed));
  expect((await runCli(['status', '--local', dir])).stdout).toMatch(/ finished +34\/34 +0 .* demo1\n/);
});

test('a missing signature exits with 1 and says what to do, in sync and in status; signing cures it', async () => {
  const { sync, files, dir, hub } = await start();
  const message = 'fresh-1.0-1.demo1.src has no signature by 2c1b0137 or c34e90cf (Koji has: none). Sign it';
  const args = ['demo1-pending', ...sigkeyFlags(SIGKEYS), '--json'];
  const first = await sync(...args);
  const listed = expected('demo1-pending').files;
  expect(first.status).toBe(1);
  expect(first.stderr).toContain(message);
  expect(first.json).toMatchObject({ ok: false, fetched: listed.length, failed: 2, failures: [{}, {}] });
  expect(files()).toEqual(digestsOf(listed));

  const shown = await runCli(['status', first.json.runs[0].id, '--local', dir]);
  expect(shown).toMatchObject({ status: 1, stdout: expect.stringContaining(message) });
  expect(await runCli(['status', 'nope', '--local', dir])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('no run nope'),
  });

  for (const nvra of expected('demo1-pending').withoutSignature) hub.sign(nvra, SIGKEYS[0]);
  expect(await sync(...args)).toMatchObject({ status: 0, json: { ok: true, fetched: 2, present: listed.length } });
});

test('--event gives the tag as it was', async () => {
  const { sync, files, hub } = await start();
  const event = hub.lastEvent();
  hub.untag('demo1-updates', 'hello-1.1-1.demo1');
  const { json } = await sync('demo1-updates', ...sigkeyFlags(SIGKEYS), '--event', String(event), '--json');
  expect(json.runs).toMatchObject([{ event, state: 'finished' }]);
  expect(files()).toEqual(digestsOf(expected('demo1-updates').files));
});

test('--arch brings its family, noarch and src', async () => {
  const { sync, files } = await start();
  await sync('demo1', ...sigkeyFlags(SIGKEYS), '--arch', 'i386', '--arch', 'aarch64');
  expect(files()).toEqual(digestsOf(expected('demo1').files.filter(({ path }) => !path.includes('/x86_64/'))));
});

test('builds and tasks are mirrored together, each file once', async () => {
  const { sync, paths } = await start();
  const build = ['--build', 'base-1.0-1.demo1'];
  const { json } = await sync(...build, ...build, '--task', '12340', '--arch', 'aarch64', '--json');
  expect(paths().filter((path) => path.startsWith('packages/'))).toEqual([
    'packages/base/1.0/1.demo1/aarch64/base-1.0-1.demo1.aarch64.rpm',
    'packages/base/1.0/1.demo1/src/base-1.0-1.demo1.src.rpm',
  ]);
  expect(paths()).toContain('work/tasks/2341/12341/hello-1.3-0.scratch.src.rpm');
  expect(paths().join()).not.toContain('x86_64');
  expect(json).toMatchObject({ ok: true, files: paths().length, fetched: paths().length });
});

test.each([
  [['2C1B0137', '0x00000000c34e90cf'], 'data/signed/2c1b0137/'],
  [['unsigned', `${'A'.repeat(32)}C34E90CF`, '2c1b0137'], 'data/signed/c34e90cf/'],
  [['01234567', 'unsigned'], ''],
])('of the sigkeys %j, the first that Koji has is taken', async (sigkeys, folder) => {
  const { sync, paths, hub } = await start();
  for (const arch of ['noarch', 'src']) hub.sign(`oldkey-1.0-1.demo1.${arch}`, '2c1b0137');
  expect((await sync('--build', 'oldkey-1.0-1.demo1', ...sigkeyFlags(sigkeys))).status).toBe(0);
  expect(paths()).toEqual(
    ['noarch', 'src'].map((arch) => `packages/oldkey/1.0/1.demo1/${folder}${arch}/oldkey-1.0-1.demo1.${arch}.rpm`),
  );
});

test('with nothing named, every configured tag is synced, even after one fails', async () => {
  const [hub, cwd] = [await testHub(), tempDir()];
  const tags = [{ name: 'nope' }, { name: 'demo1-updates', sigkeys: SIGKEYS }];
  writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify({ koji: { hub: hub.hub, topurl: hub.topurl }, tags }));
  const { status, json, stderr } = await runCli(['sync', '--local', 'mirror', '--json'], { cwd });
  expect([status, ...json.runs.map((run) => run.state)]).toEqual([1, 'failed', 'finished']);
  expect(stderr).toContain('Koji has no tag named nope');
  expect(filesIn(cwd, 'mirror/koji')).toEqual(digestsOf(expected('demo1-updates').files));
});

test('an unreachable hub is named, without a stack trace', async () => {
  const { url, stop } = await serve(() => {});
  await stop();
  const { status, stdout, stderr } = await runCli(['sync', 'demo1', ...localFlags({ hub: url, topurl: url }, 'm')]);
  expect([status, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(new RegExp(`^demo1: .*${url}.*refused.*\n$`));
});

test('a table that cannot be opened is reported in one line', async () => {
  const { sync, dir } = await start();
  writeFileSync(join(dir, 'table'), '');
  const { status, stderr } = await sync('demo1');
  expect(status).toBe(1);
  expect(stderr).toMatch(/^The table in \S+ cannot be opened: EEXIST[^{}\n]*\n$/);
});

test('text from the hub cannot drive the terminal', async () => {
  const { sync, hub } = await start();
  hub.koji.rpminfo.find('name', 'fresh').name = 'fresh\u009b2J';
  const { stderr } = await sync('--build', 'fresh-1.0-1.demo1', '--sigkey', SIGKEYS[0]);
  expect(stderr).toContain('fresh\\x9b2J');
});

test.each([
  ['sync demo1 KOJI', /Which mirror/],
  ['sync demo1 --local m', /Which Koji/],
  ['sync KOJI --local m', /Nothing to sync/],
  ['sync demo1 KOJI --local m --sigkey xyz', /"xyz" is not a sigkey/],
  ['sync demo1 KOJI --local m --event soon', /whole number/],
  ['sync demo1 KOJI --local m --arch x86_64,aarch64', /--arch/],
  ['sync demo1 KOJI --local m --stack s', /cannot be used with/],
  ['sync demo1 KOJI --local m --config absent.yaml', /absent\.yaml/],
  ['sync demo1 KOJI --local m --frobnicate', /unknown option/],
  ['sync demo1 KOJI --local file', /cannot be used as a directory/],
  ['status --local m', /There is no mirror/],
])('%s exits with 2 and one JSON object, and touches nothing', async (line, message) => {
  const cwd = tempDir();
  const { url, requests } = await serve((response) => response.end());
  writeFileSync(join(cwd, 'file'), '');
  const args = line.replace('KOJI', `--hub ${url} --topurl ${url}`).split(' ');
  const { status, stderr, json } = await runCli([...args, '--json'], { cwd });
  expect(stderr).toMatch(message);
  expect([status, json]).toEqual([2, { ok: false, error: expect.stringMatching(message) }]);
  expect([existsSync(join(cwd, 'm')), requests]).toEqual([false, []]);
});

test('the demo mirrors a tag, then fetches nothing', async () => {
  const dir = tempDir();
  const { status, json, stderr } = await runCli(['demo', '--local', dir, '--json']);
  const { files } = expected('demo1-updates');
  expect(status).toBe(0);
  expect(json.runs).toMatchObject([{ fetched: files.length }, { fetched: 0, present: files.length }]);
  expect(stderr).toContain('To mirror a real Koji');
  expect(filesIn(dir, 'koji')).toEqual(digestsOf(files));
});
