import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { type Compose, getCompose, listComposes, updateCompose } from '../../../shared/catalog/composes.ts';
import { Contents, contentsKey } from '../../../shared/catalog/contents.ts';
import { packageIndexKey } from '../../../shared/catalog/package-index-file.ts';
import { explain, Reasons, reasonsKey } from '../../../shared/catalog/reasons.ts';
import { compareComposes } from '../../../shared/compare/compare.ts';
import { searchPackage } from '../../../shared/compare/search.ts';
import { storedPackages } from '../../../shared/compose/packages.ts';
import { reasonsOfListed } from '../../../shared/compose/reasons.ts';
import { treesOfCompose } from '../../../shared/compose/trees.ts';
import type { Mirror } from '../../../shared/mirror/mirror.ts';
import { readDocument } from '../../../shared/storage/documents.ts';
import { addImageBuild } from '../../support/artifacts.ts';
import { nightly, RESIGNED_BASE, startComposing } from '../../support/compose.ts';
import { addDistribution } from '../../support/distribution.ts';
import { SIGKEYS, startLocal, testHub } from '../../support/local.ts';
import { addManyComposes, packageName } from '../../support/many-composes.ts';
import { addModular, addModule } from '../../support/modules.ts';
import { RELEASED, unpackReleased } from '../../support/released.ts';
import { importPackage, startTriggered } from '../../support/triggered.ts';

async function composing(...args: Parameters<typeof startComposing>) {
  const local = await startComposing(...args);
  return { ...local, next: async () => getCompose(local.mirror.table, (await local.compose()).compose) };
}

async function summary(mirror: Mirror, before: Compose, after: Compose) {
  const { differences } = await compareComposes(mirror, before, after);
  return differences.map(({ kind, type, name, module, from, to }) =>
    [kind, type, name, module, from?.version, to?.version].filter(Boolean).join(' '),
  );
}

/** The keys that are read while `work` runs. */
async function keysRead(mirror: Mirror, work: () => Promise<unknown>) {
  const open = vi.spyOn(mirror.store, 'open');
  await work();
  const keys = open.mock.calls.map(([key]) => key);
  open.mockRestore();
  return keys;
}

test('a package that was signed again has the same version and other bytes', async () => {
  const { hub, mirror, next } = await composing();
  const before = await next();
  hub.resign('base-1.0-1.demo1.x86_64', SIGKEYS[0], RESIGNED_BASE);
  const after = await next();
  expect((await compareComposes(mirror, before, after)).differences).toMatchObject([
    { kind: 'changed', name: 'base', notes: ['Other bytes: base.x86_64.'] },
  ]);
});

test('modules, their packages and images are compared each with their own kind', async () => {
  const hub = await testHub();
  const variants = { Everything: { moduleTags: ['el-modules'], imageTags: ['demo1-empty'] } };
  const { mirror, next } = await composing({ ...addModular(hub), variants }, { hub });
  hub.tag('demo1-empty', addImageBuild(hub, 'cloud', '1', 'cloud-1.qcow2'));
  const before = await next();
  hub.tag('demo1-empty', addImageBuild(hub, 'cloud', '2', 'cloud-2.qcow2'));
  for (const nsvc of ['node:2:11:c0ffee', 'node:3:1:c0ffee']) hub.tag('el-modules', addModule(hub, nsvc));
  const after = await next();
  expect(await summary(mirror, before, after)).toEqual([
    'upgraded image cloud 1-1 2-1',
    'upgraded module node:2 10 11',
    'added module node:3 1',
    'upgraded package node node:2 2-10.module+c0ffee 2-11.module+c0ffee',
    'added package node node:3 3-1.module+c0ffee',
  ]);
  const [{ rpms }] = (await searchPackage(mirror, 'node', { only: after })).composes;
  expect(rpms.find(({ module }) => module === 'node:3').trees[0].chain).toEqual([
    { package: 'node-3-1.module+c0ffee.src', reason: 'as a part of the module node:3:1:c0ffee' },
  ]);
});

test.each(['gathers', 'takes packages by name'])('for a compose that %s, search agrees with why', async (how) => {
  const hub = await testHub();
  const distribution = addDistribution(hub);
  const variants = { A: { include: ['libc*', 'shell'], exclude: ['libc-utils'] }, B: {} };
  const listed = { tag: 'distro', sigkeys: [], arches: ['x86_64', 'aarch64'], variants };
  const { mirror, dir, next } = await composing(how === 'gathers' ? distribution : listed, { hub });
  const compose = await next();
  const { head, rows } = await readDocument(mirror.store, contentsKey(compose.runId), Contents);
  const packages = storedPackages(rows);
  const reasons =
    (await readDocument(mirror.store, reasonsKey(compose.runId), Reasons)) ??
    reasonsOfListed({ variants: head.config.variants, groups: head.groups }, treesOfCompose(head, packages), packages);

  const names = [...new Set(packages.map(({ name }) => name))];
  const searchAll = () => Promise.all(names.map((name) => searchPackage(mirror, name)));
  const found = await searchAll();
  const chains = names.map((name, at) =>
    found[at].composes[0].rpms.filter((rpm) => rpm.name === name).flatMap(({ trees }) => trees),
  );
  const inOrder = (list: object[]) => list.map((each) => JSON.stringify(each)).sort();
  expect(chains.flat().some(({ chain }) => chain.length > 1)).toBe(true);
  expect(chains.map(inOrder)).toEqual(
    names.map((name) =>
      inOrder(explain(reasons, name).flatMap(({ included, tree, chain }) => (included ? [{ tree, chain }] : []))),
    ),
  );

  const libc = found[names.indexOf('libc')];
  expect(libc.suggestions).toEqual(['libc-debuginfo', 'libc-utils']);
  expect(libc.composes[0].rpms.at(-1)).toMatchObject({ name: 'libc-utils', source: 'libc', version: '1-1' });
  expect((await searchPackage(mirror, 'lib')).composes).toMatchObject([{ state: 'absent', rpms: [] }]);
  expect(await keysRead(mirror, searchAll)).toSatisfy((keys) => keys.every((key) => key.endsWith('packages.index')));
  rmSync(join(dir, packageIndexKey(compose.id)));
  expect(await searchAll()).toEqual(found);
});

test('composes of different names are compared, and a filter keeps the search to some names', async () => {
  const hub = await testHub();
  addDistribution(hub);
  const common = { tag: 'distro', sigkeys: [] };
  const release = { name: 'Other', short: 'Other', version: '2' };
  const composes = [
    nightly({ ...common, variants: { A: { include: ['editor', 'shell'] } } }),
    nightly({ ...common, name: 'other', release, variants: { B: { include: ['editor', 'cluster'] } } }),
  ];
  const { mirror, run } = await startLocal({ hub, config: { composes } });
  for (const { name } of composes) await run({ kind: 'compose', name });
  const [other, first] = await listComposes(mirror.table);
  expect(await summary(mirror, first, other)).toEqual([
    'added package cluster 1-1',
    'moved package editor 1-1 1-1',
    'removed package shell 1-1',
  ]);
  expect((await searchPackage(mirror, 'shell')).composes.map(({ state }) => state)).toEqual(['absent', 'found']);
  expect(await searchPackage(mirror, 'sh', { names: ['other'] })).toMatchObject({
    composes: [{ compose: { name: 'other' } }],
    suggestions: [],
  });
});

test("damage to a base's index is reported, and changes no answer", async () => {
  const hub = await testHub({ empty: true });
  hub.createTag('big');
  for (let at = 0; at < 20; at++) hub.tag('big', importPackage(hub, `p${at}`).nvr);
  const { mirror, dir, settle, run } = await startTriggered({ tag: 'big' }, { hub });
  const first = await settle();
  hub.tag('big', importPackage(hub, 'p7', '2').nvr);
  const second = await settle();
  const answers = async () => [await summary(mirror, first, second), await searchPackage(mirror, 'p3-doc')];
  const before = await answers();
  expect([second.buildsOn, before[0]]).toEqual([[first.id], ['upgraded package p7 1-1 2-1']]);

  const file = join(dir, packageIndexKey(first.id));
  writeFileSync(file, readFileSync(file).fill(0, 800));
  expect(await answers()).toEqual(before);
  const { failures } = await run({ kind: 'verify', composeId: second.id, repair: false });
  expect(failures).toMatchObject([{ file: packageIndexKey(first.id) }]);

  rmSync(join(dir, contentsKey(first.runId)));
  await expect(answers()).rejects.toThrow(`The list of the packages in ${first.id} has been lost or damaged.`);
  expect((await searchPackage(mirror, 'p3')).composes.map(({ state }) => state)).toEqual(['unreadable', 'unreadable']);
});

test('composes of the first release are compared and searched, also beside a new one', async () => {
  const hub = await testHub();
  const { dir } = unpackReleased(hub);
  const { mirror, run } = await startLocal({ hub, dir, config: RELEASED.config });
  const [second, first] = await listComposes(mirror.table);
  const states = async () => (await searchPackage(mirror, 'base')).composes.map(({ state }) => state);
  expect([await summary(mirror, first, second), await states()]).toEqual([[], ['found', 'found']]);

  hub.tag(second.tag, importPackage(hub, 'base', '2').nvr);
  const { compose: id, failures } = await run({ kind: 'compose', name: 'nightly' });
  expect(failures).toEqual([]);
  const { differences } = await compareComposes(mirror, first, await getCompose(mirror.table, id));
  expect(differences).toMatchObject([{ kind: 'upgraded', name: 'base', changelogIsWhole: true }]);
  expect(await run({ kind: 'verify', composeId: first.id, repair: false })).toMatchObject({ failed: 0 });

  await updateCompose(mirror.table, second.id, { set: { built: { ...second.built, packages: 100_000 } } });
  expect(await states()).toEqual(['found', 'found', 'skipped']);
  expect((await searchPackage(mirror, 'base', { only: first })).composes).toMatchObject([{ state: 'found' }]);
});

test('pages of a comparison and of a search leave nothing out', async () => {
  const { mirror } = await startLocal();
  const composes = await addManyComposes(mirror, { packages: 2000, composes: 10 });
  const [first, last] = [composes[0], composes[9]];
  const { differences } = await compareComposes(mirror, first, last);
  expect(differences.map(({ changelog }) => changelog.map(({ text }) => text))).toEqual(
    Array(45).fill(['- Update to 2']),
  );
  const pages = [await compareComposes(mirror, first, last, { limit: 15 })];
  while (pages.at(-1).next)
    pages.push(await compareComposes(mirror, first, last, { limit: 15, after: pages.at(-1).next }));
  expect([pages.length, pages.flatMap((page) => page.differences)]).toEqual([3, differences]);

  await updateCompose(mirror.table, composes[8].id, { set: { expiredIn: 'a sweep' } });
  const name = `${packageName(5)}-libs`;
  const newer = await searchPackage(mirror, name);
  const older = await searchPackage(mirror, name, { after: newer.next });
  expect(
    [...newer.composes, ...older.composes].map(({ compose, rpms }) => `${compose.respin} ${rpms[0].version}`),
  ).toEqual([...[9, 7, 6, 5, 4, 3, 2].map((respin) => `${respin} 2-1`), '1 1-1', '0 1-1']);
  expect([newer.composes.length, older.next]).toEqual([8, null]);
  expect(await searchPackage(mirror, name, { names: ['other'], after: newer.next })).toMatchObject({
    composes: [],
    next: null,
  });
});

test('what is read follows the change, and not the number of packages or composes', async () => {
  const reads = [];
  for (const scale of [1, 20]) {
    const { mirror } = await startLocal();
    const composes = await addManyComposes(mirror, { packages: 1000 * scale, composes: 10 * scale });
    const records = vi.spyOn(mirror.table, 'getMany');
    reads.push([
      (await keysRead(mirror, () => compareComposes(mirror, composes.at(-2), composes.at(-1), { limit: 25 }))).length,
      (await keysRead(mirror, () => searchPackage(mirror, packageName(3)))).length,
      records.mock.calls.flatMap(([keys]) => keys).length,
    ]);
  }
  for (const [at, small] of reads[0].entries()) expect(reads[1][at]).toBeLessThanOrEqual(2 * small);
});

test('scratch RPMs are found under the name of their source RPM', async () => {
  const { mirror, next, metadata } = await composing({ type: 'test', scratchTasks: [12340] });
  const { id } = await next();
  const files = (await metadata(id, 'manifest')).files.filter(({ source }) => source?.task !== undefined);
  const fileNames: string[] = files.map(({ path }) => path.split('/').pop());
  const [, source] = /^(.*)-.*-.*$/.exec(fileNames.find((name) => name.endsWith('.src.rpm')));
  const [{ rpms }] = (await searchPackage(mirror, source)).composes;
  expect(rpms.map(({ trees }) => `${trees[0].chain[0].package}.rpm`).sort()).toEqual(fileNames.sort());
  expect(new Set(rpms.map((rpm) => rpm.source))).toEqual(new Set([source]));
});
