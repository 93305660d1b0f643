import { CopyObjectCommand, GetObjectTaggingCommand, ListObjectVersionsCommand } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { IDLE_TAG } from '../../shared/storage/object-store.ts';
import { tagBuild } from '../support/builds.ts';
import { dnfSystem, installedBy } from '../support/dnf.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { createBucket } from './account/resources.ts';
import { rehearse } from './rehearsal.ts';

const PATIENCE = { timeout: 180_000, interval: 500 };
const nightly = {
  name: 'nightly',
  tag: 'demo1-updates',
  sigkeys: SIGKEYS,
  arches: ['x86_64'],
  release: { name: 'Demo', short: 'Demo', version: '1' },
  type: 'nightly',
};
const keyOf = (name: string) => `koji/packages/${name}/1/1/noarch/${name}-1-1.noarch.rpm`;

test("the template's rules delete what is unneeded and nothing else, and a deletion can be undone", async () => {
  const hub = await testHub();
  hub.createTag('once');
  for (const name of ['unneeded', 'revived', 'restored']) tagBuild(hub, 'once', name);
  const retention = { idleDays: 0, composeDays: 0, graceDays: 15 };
  const config = { composes: [nightly], retention, gateway: { publicRead: true, publicFetch: true } };
  const { cli, fire, files, lambda, stack, outputs, clients, bucket: Bucket } = await rehearse({ hub, config });
  const json = async (...args: string[]) => {
    const result = await cli(...args, '--json');
    expect(result, result.stderr).toMatchObject({ status: 0 });
    return result.json;
  };
  const gateway = Object.entries(outputs)
    .find(([name]) => name.includes('GatewayUrl'))[1]
    .replace(/\/$/, '');
  const get = (path: string) => fetch(`${gateway}/${path}`);
  const versions = (Prefix: string) => clients.s3.send(new ListObjectVersionsCommand({ Bucket, Prefix }));
  const pass = () => json('gc').then(() => fire('sweep'));

  await json('sync', 'once');
  const pinned = (await json('compose', 'nightly')).id;
  await json('pin', pinned);
  hub.block('demo1-updates', 'hello');
  const expired = (await json('compose', 'nightly')).id;
  await json('compose', 'nightly');
  const before = await files('');

  await fire('sweep');
  expect(await get(`composes/${expired}/STATUS`)).toMatchObject({ status: 404 });
  expect((await json('gc', '--dry-run')).files).toMatchObject(
    ['restored', 'revived', 'unneeded'].map((name) => ({ key: keyOf(name), stage: 'candidate' })),
  );
  await pass();
  const { TagSet } = await clients.s3.send(new GetObjectTaggingCommand({ Bucket, Key: keyOf('revived') }));
  expect(TagSet).toEqual([IDLE_TAG]);
  // From here on, nothing can be fetched again.
  for (const name of ['revived', 'restored']) hub.koji.files.delete(keyOf(name).slice('koji/'.length));
  expect(await get(keyOf('revived'))).toMatchObject({ status: 200 });

  await createBucket(clients.s3, stack.ofType('AWS::S3::Bucket')[0], true);
  await expect.poll(async () => (await versions(keyOf('restored'))).DeleteMarkers?.length, PATIENCE).toBe(1);
  const [{ Key, VersionId }] = (await versions(keyOf('restored'))).Versions;
  const CopySource = `${Bucket}/${Key}?versionId=${VersionId}`;
  await clients.s3.send(new CopyObjectCommand({ Bucket, Key, CopySource, TaggingDirective: 'REPLACE' }));
  expect(await get(Key)).toMatchObject({ status: 200 });

  // Versions and markers too, by which time every object is older than graceDays.
  for (const prefix of [keyOf('unneeded'), `composes/${expired}/`, `index/composes/${expired}/`]) {
    const left = ({ Versions = [], DeleteMarkers = [] }) => Versions.length + DeleteMarkers.length;
    await expect.poll(() => versions(prefix).then(left), PATIENCE).toBe(0);
  }
  await pass();
  const kept = Object.entries(before).filter(([key]) => key.startsWith('koji/') && key !== keyOf('unneeded'));
  expect(await files()).toEqual(Object.fromEntries(kept.map(([key, digest]) => [key.slice('koji/'.length), digest])));
  const { dnf } = dnfSystem(await (await get(`composes/${pinned}/Everything.repo`)).text());
  expect(installedBy(await dnf('install', '--nogpgcheck', 'hello'))).toContain('hello-1.1-1.demo1.x86_64');

  const { stored, composes } = await json('status');
  expect(composes).toMatchObject([{ status: 'FINISHED' }, { id: pinned, pinned: true }]);
  expect(stored.usage).toMatchObject({ composes: { files: kept.length - 2 }, unneeded: { files: 2 } });
  expect(await json('verify')).toMatchObject({ intact: kept.length });
  expect(lambda('sweep').invocations.flatMap(({ error }) => error ?? [])).toEqual([]);
});
