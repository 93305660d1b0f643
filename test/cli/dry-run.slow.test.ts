import { cpSync, existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import { treePath } from '../../shared/catalog/names.ts';
import { encodeResponse } from '../../shared/koji/xmlrpc/encode.ts';
import { tagBuild } from '../support/builds.ts';
import { filesIn, runCli, sigkeyFlags, tempDir } from '../support/cli.ts';
import { nightly } from '../support/compose.ts';
import { commandsOn, holdNext, newProject } from '../support/directory.ts';
import { addBuildOf, addDistribution } from '../support/distribution.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { addModular } from '../support/modules.ts';
import { unpackReleased } from '../support/released.ts';
import { repositoryWith, startUpstream } from '../support/upstream.ts';

const KEYS = sigkeyFlags(SIGKEYS);

/** Every byte and name under a directory, and when each was last written. */
function stateOf(dir: string) {
  if (!existsSync(dir)) return undefined;
  const names = ['', ...readdirSync(dir, { recursive: true, encoding: 'utf8' }).sort()];
  return { files: filesIn(dir), times: names.map((name) => [name, lstatSync(join(dir, name)).mtimeMs]) };
}

function mirrorAt(project: { cwd: string; dir: string }) {
  const { dir, run, ...commands } = commandsOn(project);
  const dry = async (...args: string[]) => {
    const before = stateOf(dir);
    const ended = await run(...args, '--dry-run');
    expect(stateOf(dir)).toEqual(before);
    return ended;
  };
  const text = (...args: string[]) => runCli([...args, '--dry-run', '--local', dir], project);

  /** Makes the dry run and then the real one, and holds each to the other. */
  async function both(...args: string[]) {
    const planned = await dry(...args);
    const before = filesIn(dir, 'koji');
    const real = await run(...args);
    const [plan, done] = [planned.json, real.json];
    expect([planned.status, plan.ok, plan.failures], planned.stderr).toEqual([real.status, done.ok, done.failures]);
    const [plans, runs] = [plan.runs ?? [plan], done.runs ?? [done.run]];
    const common = ({ event, files, present, failed, skipped, error }) => ({
      event,
      files,
      present,
      failed,
      skipped,
      error,
    });
    expect(plans.map((each) => [common(each), each.toFetch])).toEqual(runs.map((each) => [common(each), each.fetched]));
    const paths = plans.flatMap(({ fetch }) => fetch.map(({ path }) => path)).filter((path) => !/^repos\//.test(path));
    expect(paths.sort()).toEqual(
      Object.keys(filesIn(dir, 'koji'))
        .filter((path) => !(path in before))
        .sort(),
    );
    return { plan, done };
  }

  /** The same, and holds the trees, images and changes to those that are then published. */
  async function compose(name = 'nightly', ...flags: string[]) {
    const { plan, done } = await both('compose', name, ...flags);
    expect([plan.id, plan.latest]).toEqual([done.id, done.latest]);
    if (!done.ok) return plan;
    const metadata = (file: string) => {
      const path = join(dir, 'composes', done.id, 'compose/metadata', file);
      return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : null;
    };
    const manifest = metadata('manifest.json');
    const planned = plan.trees.flatMap((tree) =>
      ['binary', 'debug', 'source'].flatMap((kind) => {
        const top = treePath(tree.variant, tree.arch, kind, manifest.compose.addons);
        return tree[kind].packages.map((name) => `compose/${top}/${name}.rpm`);
      }),
    );
    const published = manifest.files
      .filter(({ source }) => source)
      .map(({ path }) => path.replace(/(\/Packages)?\/.\/(?=[^/]*\.rpm$)/, '/'));
    expect([...new Set(planned), ...plan.images.map(({ path }) => `compose/${path}`)].sort()).toEqual(published.sort());
    expect(plan).toMatchObject({ packages: done.packages, dependencies: done.dependencies });
    expect(plan.changes).toEqual(metadata('changes.json'));
    expect(done.warnings).toEqual(expect.arrayContaining(plan.warnings));
    return plan;
  }
  return { ...commands, dir, run, dry, text, both, compose };
}

test('a sync of tags, builds, tasks and earlier events is foretold, and no directory is made for it', async () => {
  const hub = await testHub();
  const tags = ['demo1-updates', 'demo1-pending'].map((name) => ({ name, sigkeys: SIGKEYS }));
  const { both, text, dir } = mirrorAt(newProject(hub, { tags }));

  const shown = await text('sync');
  expect(shown).toMatchObject({ status: 1, stderr: expect.stringContaining('fresh-1.0-1.demo1.src has no signature') });
  expect(shown.stdout).toMatch(
    /^demo1-updates at event 87: 32 files \(309.0 KiB\): 32 to fetch.*\n {2}Xonly-1.0-1.demo1 +2 files/,
  );
  expect(shown.stdout).toContain('2 to fetch (14.3 KiB), 32 there by then (309.0 KiB), 2 would fail');
  expect([existsSync(dir), hub.downloads]).toEqual([false, []]);

  const event = hub.koji.events.size;
  tagBuild(hub, 'demo1-updates', 'late', '1', SIGKEYS);
  expect((await both('sync', 'demo1-updates', '--arch', 'x86_64', '--event', String(event))).plan.files).toBe(23);
  const { plan } = await both('sync');
  expect(plan).toMatchObject({ ok: false, failed: 2, totalBytes: plan.presentBytes + plan.toFetchBytes });
  expect(plan.runs[0].builds).toContainEqual({ nvr: 'late-1-1', files: 1, bytes: expect.any(Number) });
  const images = await both('sync', '--build', 'Demo-Install-1-20260105.0', '--task', '12340');
  // Koji lists no size for a generator's metadata.
  const metadata = readFileSync(join(dir, 'koji/packages/Demo-Install/1/20260105.0/metadata.json'));
  expect(images.plan.toFetchBytes).toBe(images.done.bytes - metadata.length);
  expect(images.plan.toFetch).toBeGreaterThan(3);
  expect((await both('sync', 'no-such-tag')).plan.runs[0].error).toContain('no-such-tag');
});

test('files that gc has marked count as there, and deleted or refused ones do not', async () => {
  const hub = await testHub();
  const { both, ok, dir, cwd } = mirrorAt(newProject(hub, {}));
  const sync = ['sync', '--build', 'hello-1.1-1.demo1', ...KEYS];
  await ok(...sync);
  expect((await ok('gc', '--idle-days', '0')).marked).toBe(10);
  rmSync(join(dir, 'koji', Object.keys(filesIn(dir, 'koji'))[0]));
  expect((await both(...sync)).plan).toMatchObject({ present: 9, toFetch: 1 });

  writeFileSync(
    join(cwd, 'koji-mirror.yaml'),
    JSON.stringify({ koji: { hub: hub.hub, topurl: hub.topurl, refuseUnverified: true } }),
  );
  hub.volume.set('packages/base/1.0/1.demo1/data/logs/x86_64/root.log', Buffer.from('installed\n'));
  const { plan } = await both('sync', '--build', 'base-1.0-1.demo1', '--logs');
  expect(plan.failures).toContainEqual(expect.objectContaining({ cause: 'unverifiable' }));
});

test('--reuse counts the copies that are right, and names those that are not', async () => {
  const hub = await testHub();
  const [first, second] = [mirrorAt(newProject(hub, {})), mirrorAt(newProject(hub, {}))];
  await first.ok('sync', '--build', 'hello-1.1-1.demo1', ...KEYS);
  const tree = join(tempDir(), 'old');
  cpSync(join(first.dir, 'koji'), tree, { recursive: true });
  writeFileSync(join(tree, Object.keys(filesIn(tree))[0]), 'wrong');

  expect((await second.text('sync', 'demo1-updates', ...KEYS, '--reuse', tree)).stdout).toContain(
    'Of the 32 files to fetch, 9 (',
  );
  const { plan, done } = await second.both('sync', 'demo1-updates', ...KEYS, '--reuse', tree);
  expect([plan.reused, done.reused]).toEqual([9, 9]);
  expect(plan.ignored.map(({ copy }) => copy)).toEqual(done.ignored.map(({ copy }) => copy));
  expect(plan.ignored).toHaveLength(1);
});

test('snapshots of repositories are foretold, and so is a compose that has one as lookaside', async () => {
  const hub = await testHub();
  const own = await startUpstream(repositoryWith([{ name: 'shell' }, { name: 'two' }]));
  const external = await startUpstream(repositoryWith([{ name: 'two' }, { name: 'three' }]));
  hub.intercept(({ methods }, _request, response) => {
    const rows = [{ external_repo_name: 'lent', url: `${external.url}/$arch/`, arches: null }];
    if (methods?.[0] === 'getExternalRepoList')
      response.writeHead(200, { 'content-type': 'text/xml' }).end(encodeResponse(rows));
  });
  const { tag, sigkeys } = addDistribution(hub);
  const variants = { Apps: { include: ['libc', 'shell'], lookaside: ['repo:own'] } };
  const { both, compose, dry } = mirrorAt(
    newProject(hub, {
      koji: { hub: hub.hub, topurl: hub.topurl, externalHosts: [external.host] },
      tags: [{ name: 'demo1-empty', arches: ['x86_64'], externalRepos: true }],
      repos: [{ name: 'own', url: own.repoUrl, arches: ['x86_64'] }],
      composes: [nightly({ tag, sigkeys, gather: {}, variants })],
    }),
  );
  expect((await compose()).error).toContain('has no snapshot of own');
  await dry('sync');
  expect([...own.asked(), ...external.asked()].filter((path) => path.endsWith('.rpm'))).toEqual([]);

  const snapshots = ({ plan }) => plan.runs.filter(({ kind }) => kind === 'snapshot');
  const fetched = (runs) =>
    runs.map(({ newSnapshot, fetch }) => [newSnapshot, ...fetch.map(({ path }) => basename(path))]);
  expect(fetched(snapshots(await both('sync')))).toEqual([
    [true, 'shell-1-1.x86_64.rpm', 'two-1-1.x86_64.rpm'],
    [true, 'three-1-1.x86_64.rpm'],
  ]);
  expect(fetched(snapshots(await both('sync', '--repo', 'own')))).toEqual([[false]]);
  expect((await compose()).trees[0].binary.packages).toEqual(['libc-1-1.x86_64']);
});

test('a compose by names is foretold with its images, changes and refusal to shrink', async () => {
  const hub = await testHub();
  const variants = { Everything: { imageBuilds: ['Demo-Install-1-20260105.0'] } };
  const settings = {
    type: 'test',
    scratchTasks: [12340],
    arches: ['x86_64', 'aarch64'],
    variants,
    maxRemovedPercent: 5,
  };
  const { compose, text } = mirrorAt(newProject(hub, { composes: [nightly(settings)] }));

  const first = await compose();
  // Only the header of its source RPM says that it is not for aarch64.
  expect(first.trees.map(({ binary }) => binary.packages.includes('Xonly-1.0-1.demo1.noarch'))).toEqual([true, false]);
  expect(first.images.length).toBeGreaterThan(1);

  for (const name of ['libgreet++', 'pruned']) hub.block('demo1-updates', name);
  tagBuild(hub, 'demo1-updates', 'late', '1', SIGKEYS);
  tagBuild(hub, 'demo1-updates', 'oldkey', '2', SIGKEYS);
  const shown = await text('compose', 'nightly', '--verbose');
  expect(shown.stdout).toMatch(
    /removed +pruned-1.0-1.demo1\n +added +late-1-1\n +changed +oldkey-1.0-1.demo1 to oldkey-2-1\n/,
  );
  expect(shown.stdout).toMatch(/Everything.aarch64, binary:\n( {2}.*\n)* {2}late-1-1.noarch\n/);
  expect((await compose()).error).toContain('maxRemovedPercent is 5');
  expect(await compose('nightly', '--allow-removals')).toMatchObject({ ok: true, changes: { added: ['late-1-1'] } });
});

test('an RPM that the mirror has lost is no change, and a build that loses an arch is no new build', async () => {
  const hub = await testHub();
  const plain = (...arches: string[]) => ({ composes: [nightly({ sigkeys: [], arches })] });
  const project = newProject(hub, plain('x86_64', 'aarch64'));
  const { compose, text, dir, run } = mirrorAt(project);
  await compose();
  rmSync(join(dir, 'koji/packages/base/1.0/1.demo1/x86_64/base-1.0-1.demo1.x86_64.rpm'));
  expect(await compose()).toMatchObject({ toFetch: 1, changes: { changed: [] } });

  cpSync(newProject(hub, plain('x86_64')).cwd, project.cwd, { recursive: true });
  expect((await text('compose', 'nightly')).stdout).toMatch(
    /the same builds as \S+ 3 builds have the same version and other files\./,
  );
  expect((await run('compose', 'nightly')).json.changes).toMatchObject({ changed: 3, withOtherFiles: 3 });
});

test('a gathered compose is foretold with its broken dependencies, and one against it as lookaside', async () => {
  const hub = await testHub();
  const distribution = addDistribution(hub);
  const { tag, sigkeys } = distribution;
  const other = (name: string, gather: object, Only: object) =>
    nightly({ name, tag, sigkeys, gather, release: { name, short: name, version: '1' }, variants: { Only } });
  const composes = [
    nightly({ ...distribution, variants: { ...distribution.variants, Apps: { include: ['broken'] } } }),
    other('layered', {}, { include: ['cluster'], lookaside: ['compose:nightly/Base'] }),
    other('strict', { brokenDependencies: 'fatal' }, { include: ['broken'] }),
  ];
  const { compose } = mirrorAt(newProject(hub, { composes }));

  const first = await compose();
  expect(first.dependencies.broken).toMatchObject([{ package: 'broken-1-1.noarch' }]);
  addBuildOf(hub, tag, 'editor', [{ name: 'editor', arch: 'noarch', requires: ['big'] }], '2');
  expect((await compose()).changes.changed).toEqual([{ from: 'editor-1-1', to: 'editor-2-1' }]);
  expect((await compose('layered')).trees[0].binary.packages).not.toContain('shell-1-1.x86_64');
  expect(await compose('strict')).toMatchObject({
    ok: false,
    trees: [{ binary: { packages: ['broken-1-1.noarch'] } }],
  });
});

test('modules are foretold, and missing signatures are named without waiting for them', async () => {
  const hub = await testHub();
  const modular = nightly({ ...addModular(hub), variants: { Everything: { moduleTags: ['el-modules'] } } });
  const pending = (name: string, signingWaitSeconds: number) =>
    nightly({ name, tag: 'demo1-pending', signingWaitSeconds });
  const { compose, dry } = mirrorAt(
    newProject(hub, { composes: [modular, pending('now', 0), pending('later', 3600)] }),
  );

  expect((await compose()).trees[0].modules).toContain('node:2:10:c0ffee');
  const waiting = await dry('compose', 'later');
  expect(waiting).toMatchObject({ status: 1, json: { failed: 2, signingWaitSeconds: 3600 } });
  expect(waiting.json.trees[0].binary.packages).toContain('fresh-1.0-1.demo1.noarch');
  expect(await compose('now')).toMatchObject({ failures: waiting.json.failures, signingWaitSeconds: 0 });
});

test('a directory of the first release is read without being migrated', async () => {
  const { dry, compose } = mirrorAt(unpackReleased(await testHub()));
  expect((await dry('sync')).json).toMatchObject({ ok: true, toFetch: 0 });
  expect((await compose()).changes).not.toBeNull();
});

test('a dry run sees the work of a command that is running, and leaves that of a killed one as it lies', async () => {
  const hub = await testHub();
  const { start, run, ok, both } = mirrorAt(newProject(hub, {}));
  await ok('sync', '--build', 'base-1.0-1.demo1', ...KEYS);
  const sync = ['sync', '--build', 'base-1.0-1.demo1', '--build', 'oldkey-1.0-1.demo1', ...KEYS];
  const held = holdNext(hub, ({ path }) => path?.endsWith('.src.rpm'));
  const running = start(...sync);
  await expect.poll(async () => (await run(...sync, '--dry-run')).json.toFetch, { timeout: 50_000 }).toBe(1);
  running.child.kill('SIGKILL');
  await running.ended;
  held.open();
  expect((await both(...sync)).plan).toMatchObject({ present: 4, toFetch: 1 });
});

test('what a real run refuses to start on, a dry run refuses too', async () => {
  const hub = await testHub();
  const { dry, ok, cwd, dir } = mirrorAt(newProject(hub, {}));
  const sync = ['sync', '--build', 'base-1.0-1.demo1'];
  const refusal = (status: number, text: string) => ({ status, stderr: expect.stringContaining(text) });
  mkdirSync(join(dir, 'runs'), { recursive: true });
  expect(await dry(...sync)).toMatchObject(refusal(2, 'is not a mirror'));
  rmSync(dir, { recursive: true });
  expect(await runCli([...sync, '--dry-run', '--local', 'koji-mirror.yaml'], { cwd })).toMatchObject(
    refusal(2, 'it is a file'),
  );
  expect(await runCli([...sync, '--dry-run'], { cwd })).toMatchObject(refusal(2, 'Which mirror?'));
  expect(await runCli([...sync, '--verbose', '--local', dir], { cwd })).toMatchObject(refusal(2, 'needs --dry-run'));
  await ok(...sync);
  expect(await dry(...sync, '--hub', (await testHub()).hub)).toMatchObject(refusal(2, 'cannot take those of'));
  rmSync(join(dir, 'table'), { recursive: true });
  expect(await dry(...sync)).toMatchObject(refusal(1, 'koji-mirror recover'));
});
