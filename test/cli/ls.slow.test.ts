import { rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { tagBuild } from '../support/builds.ts';
import { digestsOf, filesIn, runCli, sigkeyFlags } from '../support/cli.ts';
import { nightly, only } from '../support/compose.ts';
import { commandsOn, newProject } from '../support/directory.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { unpackReleased } from '../support/released.ts';
import { repositoryWith, startUpstream } from '../support/upstream.ts';

test('ls lists a tag, a build or a glob as the directory has it, with Koji down', async () => {
  const hub = await testHub();
  const upstream = await startUpstream(repositoryWith([{ name: 'lent' }]));
  const project = newProject(hub, { repos: [{ name: 'base', url: upstream.repoUrl, arches: ['x86_64'] }] });
  const { ok, run, dir } = commandsOn(project);
  await run('sync', 'demo1-pending', ...sigkeyFlags(SIGKEYS));
  const ofTag = filesIn(dir, 'koji');
  await ok('sync', '--build', 'hello-1.0-1.demo1', '--task', '12340', '--repo', 'base');
  await hub.close();
  const before = filesIn(dir);

  const tag = await ok('ls', 'demo1-pending');
  expect(digestsOf(tag.files)).toEqual(ofTag);
  const bytes = Object.keys(ofTag).reduce((sum, path) => sum + statSync(join(dir, 'koji', path)).size, 0);
  expect(tag).toMatchObject({ tag: { event: 87, listedBy: 'sync' }, total: { builds: 10, files: 34, bytes } });
  expect(tag.missing.map(({ build }) => build)).toEqual(['fresh-1.0-1.demo1', 'fresh-1.0-1.demo1']);
  expect(await ok('ls')).toMatchObject({
    total: { files: Object.keys({ ...filesIn(dir, 'koji'), ...filesIn(dir, 'repos') }).length },
    tags: [{ name: 'demo1-pending', files: 34, bytes, missing: 2 }],
    repos: [{ name: 'base', files: 4 }],
  });

  const names = async (...args: string[]) => (await ok('ls', ...args)).files.map(({ path }) => basename(path));
  const builds = async (...args: string[]) => (await ok('ls', ...args)).builds.map(({ nvr }) => nvr);
  expect(await builds('hello')).toEqual(['hello-1.0-1.demo1', 'hello-1.1-1.demo1']);
  expect(await builds('hel*', '--tag', 'demo1-pending')).toEqual(['hello-1.1-1.demo1']);
  expect(await names('libgreet++-3.1-1.demo1')).toHaveLength(7);
  expect(await names('base.x86_64')).toEqual(['base-1.0-1.demo1.x86_64.rpm']);
  expect(await names('packages/base/*/src')).toEqual(['base-1.0-1.demo1.src.rpm']);
  expect(await names('lent')).toEqual(['lent-1-1.x86_64.rpm']);

  // From where there is no configuration.
  const text = (...args: string[]) => runCli(['ls', ...args, '--local', dir]);
  expect((await text('demo1-pending')).stdout).toMatch(
    /^BUILD +FILES +SIZE\nXonly-1.0-1.demo1 +2 +14.2 KiB\n.*Not mirrored: 2 files/s,
  );
  expect((await text('demo1-pending', '--files')).stdout).toMatch(/^missing +fresh-1.0-1.demo1.src$/m);
  expect(await text('nothing*')).toMatchObject({
    status: 1,
    stdout: '',
    stderr: 'Nothing that is mirrored matches nothing*.\n',
  });
  expect(await text('--tag', 'demo1')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('it has: demo1-pending'),
  });
  expect((await text('[z-a]')).status).toBe(2);
  expect(filesIn(dir)).toEqual(before);

  const [deleted] = Object.keys(ofTag);
  rmSync(join(dir, 'koji', deleted));
  expect((await ok('ls', 'demo1-pending')).missing).toContainEqual({ file: deleted, build: expect.any(String) });
});

test('ls goes by the newest list of a tag: a compose, a sync or the watcher', async () => {
  const hub = await testHub();
  const config = { tags: [{ name: 'demo1-updates', sigkeys: SIGKEYS }], composes: [nightly(only('base'))] };
  const { ok, run } = commandsOn(newProject(hub, config));
  expect(await run('ls')).toMatchObject({ status: 2, stderr: expect.stringContaining('There is no mirror') });
  const listed = async () => (await ok('ls')).tags.map(({ listedBy, files, missing }) => [listedBy, files, missing]);
  await ok('compose', 'nightly');
  expect(await listed()).toEqual([['compose', 2, 0]]);
  await ok('sync');
  expect(await listed()).toEqual([['sync', 32, 0]]);
  tagBuild(hub, 'demo1-updates', 'late', '1', SIGKEYS);
  await ok('watch', '--once');
  expect(await listed()).toEqual([['watch', 33, 0]]);
});

test('ls works after a compose has been recovered without its manifest', async () => {
  const { ok, run, dir } = commandsOn(newProject(await testHub(), { composes: [nightly(only('base'))] }));
  const { id } = await ok('compose', 'nightly');
  for (const path of ['table', `composes/${id}/compose/metadata/manifest.json`])
    rmSync(join(dir, path), { recursive: true });
  await run('recover');
  expect(await ok('ls')).toMatchObject({ total: { files: 2 }, tags: [] });
});

test('ls reads a directory of the first release, and does not migrate it', async () => {
  const { ok, dir } = commandsOn(unpackReleased(await testHub()));
  const before = filesIn(dir);
  expect(digestsOf((await ok('ls', '--files')).files)).toEqual(filesIn(dir, 'koji'));
  expect((await ok('ls')).tags).toContainEqual(expect.objectContaining({ name: 'demo1', missing: 0 }));
  expect(filesIn(dir)).toEqual(before);
});
