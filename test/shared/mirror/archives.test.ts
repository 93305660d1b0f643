import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { getRecord } from '../../../shared/mirror/records.ts';
import { ARTIFACTS, addArchive, archiveRow, buildRow, flipByte } from '../../support/artifacts.ts';
import { digestsOf } from '../../support/cli.ts';
import { startLocal } from '../../support/local.ts';
import { expected, mirroredFiles } from '../../support/sample.ts';

const NPM = 'packages/greet-npm/1.0/1';
const HELLO = 'hello-container-1-1';
const names = (files, ending) =>
  Object.keys(files)
    .filter((path) => ending.test(path))
    .map((path) => path.split('/').pop());
const packagesIn = (files) => [...new Set(Object.keys(files).map((path) => path.split('/')[1]))].sort();
const causes = ({ failures }) => Object.fromEntries(failures.map(({ file, cause }) => [file, cause]));
const verifiedBy = async ({ mirror }, path) => (await getRecord(mirror.table, `koji/${path}`)).stored?.verifiedBy;

function editMetadata(hub, edit) {
  const metadata = JSON.parse(String(hub.volume.get(`${NPM}/metadata.json`)));
  edit(metadata.output);
  hub.volume.set(`${NPM}/metadata.json`, Buffer.from(JSON.stringify(metadata)));
}

test('every type of build is stored, with subdirectories and metadata, and nothing is fetched twice', async () => {
  const local = await startLocal();
  expect(await local.sync({ tag: ARTIFACTS })).toMatchObject({ state: 'finished', skipped: 1 });
  expect(local.files()).toEqual(digestsOf(mirroredFiles(ARTIFACTS)));
  expect(await verifiedBy(local, `${NPM}/files/npm/docs/en/notes.txt`)).toBe('sha256');
  expect(await verifiedBy(local, 'packages/hello-container/1/1/files/icm/icm-x86_64.json')).toBe('md5');
  expect(await verifiedBy(local, `${NPM}/metadata.json`)).toBe('none');

  local.hub.downloads.length = 0;
  expect(await local.sync({ tag: ARTIFACTS })).toMatchObject({ state: 'finished', fetched: 0 });
  expect(local.hub.downloads).toEqual([]);
});

test('one flipped byte is caught in every archive, by MD5, SHA-1 and SHA-256', async () => {
  const local = await startLocal();
  const { hub } = local;
  const dll = 'packages/greet-win/1.0/1/win/bin/x64/greet.dll';
  const checksum = createHash('sha1').update(hub.volume.get(dll)).digest('hex');
  Object.assign(archiveRow(hub, 'greet.dll'), { checksum, checksum_type: 1 });
  const paths = expected(ARTIFACTS).files.map(({ path }) => path);
  for (const path of paths) flipByte(hub, path);

  const run = await local.sync({ tag: ARTIFACTS });
  expect(causes(run)).toEqual(Object.fromEntries(paths.map((path) => [path, 'mismatch'])));
  expect(new Set(run.failures.map(({ message }) => /Koji's (\w+) is/.exec(message)?.[1]))).toEqual(
    new Set(['md5', 'sha1', 'sha256']),
  );
  expect(new Set(names(local.files(), /./))).toEqual(new Set(['metadata.json']));

  for (const path of paths) flipByte(hub, path);
  expect(await local.sync({ tag: ARTIFACTS })).toMatchObject({ state: 'finished', fetched: paths.length });
  expect(await verifiedBy(local, dll)).toBe('sha1');
});

test('a build needs no metadata.json, unless only that could place a file, and an error page is not taken for it', async () => {
  const local = await startLocal();
  local.hub.volume.delete('packages/greet-win/1.0/1/metadata.json');
  expect(await local.sync({ builds: ['greet-win-1.0-1'] })).toMatchObject({ state: 'finished', fetched: 1, failed: 0 });

  local.hub.volume.set(`${NPM}/metadata.json`, Buffer.from('<html>Are you a robot?</html>'));
  local.hub.volume.set('packages/Demo-Install/1/20260105.0/metadata.json', Buffer.from('{"output": ['));
  const run = await local.sync({ builds: ['greet-npm-1.0-1', 'Demo-Install-1-20260105.0'] });
  expect(Object.keys(causes(run)).sort()).toEqual([
    'greet-npm-1.0-1',
    'packages/Demo-Install/1/20260105.0/metadata.json',
  ]);
  expect(names(local.files(), /metadata/)).toEqual([]);

  local.hub.volume.delete(`${NPM}/metadata.json`);
  expect(causes(await local.sync({ builds: ['greet-npm-1.0-1'] }))).toEqual({
    [`${NPM}/files/npm/notes.txt`]: 'missing',
  });
});

test("logs come on request, verified by the generator's checksum", async () => {
  const local = await startLocal();
  const log = `${NPM}/data/logs/build.log`;
  flipByte(local.hub, log);
  expect(causes(await local.sync({ builds: ['greet-npm-1.0-1'], logs: true }))).toEqual({ [log]: 'mismatch' });
  flipByte(local.hub, log);
  local.hub.volume.set('packages/base/1.0/1.demo1/data/logs/x86_64/root.log', Buffer.from('installed\n'));
  const run = await local.sync({ builds: ['greet-npm-1.0-1', 'base-1.0-1.demo1'], logs: true });
  expect(run.failures).toEqual([]);
  expect(await verifiedBy(local, log)).toMatch(/^(md5|sha256)$/);
  expect(await verifiedBy(local, 'packages/base/1.0/1.demo1/data/logs/x86_64/root.log')).toBe('none');
});

test('types and arches narrow a tag, and a type that Koji lacks is an error', async () => {
  const local = await startLocal();
  expect(await local.sync({ tag: ARTIFACTS, types: ['rpm'] })).toMatchObject({ state: 'finished', files: 0 });
  await local.sync({ tag: ARTIFACTS, types: ['win', 'icm'] });
  expect(names(local.files(), /./).sort()).toEqual(['greet.dll', 'icm-x86_64.json', 'metadata.json', 'metadata.json']);
  await local.sync({ tag: ARTIFACTS, types: ['image'], arches: ['aarch64'] });
  expect(names(local.files(), /images/)).toEqual([expect.stringMatching(/aarch64.tar.gz$/)]);
  expect((await local.sync({ tag: ARTIFACTS, types: ['imgae'] })).error).toMatch(
    /no build type named imgae \(it has: .*image/,
  );
});

test('refuseUnverified leaves metadata out, and fails a file that has no checksum', async () => {
  const local = await startLocal({ config: { koji: { refuseUnverified: true } } });
  archiveRow(local.hub, 'greet-1.0.tgz').checksum_type = 9;
  const run = await local.sync({ builds: ['greet-npm-1.0-1'] });
  expect(causes(run)).toEqual({ [`${NPM}/files/npm/greet-1.0.tgz`]: 'unverifiable' });
  expect(Object.keys(local.files())).toEqual([`${NPM}/files/npm/docs/en/notes.txt`]);
});

test('a name that would leave its folder fails alone, and an odd one is stored as it is', async () => {
  const local = await startLocal();
  const { hub } = local;
  const odd = 'a b%2F#?+é.iso';
  for (const name of ['../../x.iso', 'a\nb.iso', 'a\\b.iso', `${'n'.repeat(256)}.iso`, odd])
    addArchive(hub, 'greet-win-1.0-1', name);
  hub.koji.win_archives.all()[0].relpath = '../../..';
  hub.koji.maven_archives.all()[0].artifact_id = '..';
  editMetadata(hub, (output) => {
    output.find(({ subdir }) => subdir).subdir = 'docs/../../..';
  });
  const run = await local.sync({
    builds: ['greet-win-1.0-1', 'greet-npm-1.0-1', 'org.example.greet-greet-core-1.0.0-1'],
  });
  expect(run.failures.map(({ cause }) => cause)).toEqual(Array(7).fill('invalid'));
  expect(names(local.files(), /(?<!metadata.json)$/).sort()).toEqual([odd, 'greet-1.0.tgz']);
});

test('files that agree in name and bytes each get their own type and subdirectory', async () => {
  const local = await startLocal();
  const bytes = local.hub.volume.get(`${NPM}/files/npm/docs/en/notes.txt`);
  addArchive(local.hub, 'greet-npm-1.0-1', 'notes.txt', { btype: 'icm', folder: 'files/icm/one', bytes });
  addArchive(local.hub, 'greet-npm-1.0-1', 'notes.txt', { btype: 'icm', folder: 'files/icm/two', bytes });
  editMetadata(local.hub, (output) => {
    const notes = output.find(({ subdir }) => subdir);
    for (const subdir of ['one', 'two']) output.push({ ...notes, subdir, extra: { typeinfo: { icm: {} } } });
  });
  expect((await local.sync({ builds: ['greet-npm-1.0-1'], types: ['icm'] })).failures).toEqual([]);
  expect(names(local.files(), /icm\/(one|two)\//)).toEqual(['notes.txt', 'notes.txt']);
});

test('parents are followed through both places of OSBS metadata, round a cycle, and past one that is gone', async () => {
  const local = await startLocal();
  const { hub } = local;
  await local.sync({ builds: [HELLO] });
  expect(packagesIn(local.files())).toEqual(['hello-container']);

  const stages = { a: { id: 999, nvr: null }, b: null, c: { id: buildRow(hub, HELLO).id } };
  buildRow(hub, 'base-container-1-1').extra = { image: { parent_build_id: 20, parent_image_builds: stages } };
  const typeinfo = { image: { parent_build_id: 18, index: 'not as expected' } };
  buildRow(hub, 'hello-container-source-1-1.1').extra = { typeinfo, image: { parent_build_id: 17 } };
  expect(await local.sync({ builds: [HELLO], parents: true })).toMatchObject({ state: 'finished', skipped: 1 });
  expect(packagesIn(local.files())).toEqual(['base-container', 'hello-container', 'hello-container-source']);
});

test('the RPMs inside an image come signed, and one from an external repository is counted', async () => {
  const local = await startLocal();
  const { rpminfo, archive_rpm_components } = local.hub.koji;
  const inside = archive_rpm_components.where('archive_id', 6).map(({ rpm_id }) => rpminfo.get('id', rpm_id));
  rpminfo.insert({ ...inside[0], id: 900, name: 'outsider', build_id: null });
  archive_rpm_components.insert({ archive_id: 6, rpm_id: 900 });

  const run = await local.sync({ builds: [HELLO], arches: ['x86_64'], types: ['image'], imageRpms: true });
  expect(run).toMatchObject({ state: 'finished', skipped: 1 });
  const wanted = inside.map(({ name, version, release, arch }) => `${name}-${version}-${release}.${arch}.rpm`);
  expect(names(local.files(), /data\/signed\/.*rpm$/).sort()).toEqual(wanted.sort());
});

test('a misspelt arch fails the sync by name', async () => {
  const { sync, files } = await startLocal();
  expect((await sync({ tag: 'demo1', arches: ['amd64'] })).error).toMatch(/^amd64 is not a known arch.*x86_64/);
  expect(files()).toEqual({});
});
