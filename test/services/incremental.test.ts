import { expect, test } from 'vitest';
import { DEPLOYED_LIMITS } from '../../shared/mirror/mirror.ts';
import { sha256, tempDir } from '../support/cli.ts';
import { LATEST, nightly } from '../support/compose.ts';
import { dnfSystem, installedBy } from '../support/dnf.ts';
import { testHub } from '../support/local.ts';
import { pullInto } from '../support/pull.ts';
import { importPackage } from '../support/triggered.ts';
import { rehearse } from './rehearsal.ts';

test('a stack stores a triggered compose as a patch, and dnf and pull get it whole', async () => {
  const hub = await testHub({ empty: true });
  hub.createTag('big');
  const add = (name: string, version: string, requires = []) =>
    hub.tag('big', importPackage(hub, name, version, { sigkeys: [], requires }).nvr);
  // Requirements that do not compress make primary.xml.gz large enough to be patched.
  for (let at = 0; at * 3 <= DEPLOYED_LIMITS.patchOverRows; at++)
    add(
      `p${at}`,
      '1',
      [...'abcdefgh'].map((salt) => sha256(salt + at)),
    );
  const composes = [nightly({ tag: 'big', sigkeys: [], trigger: 'tag-change', quietSeconds: 0 })];
  const { fire, advanceClock, cli, files, outputs } = await rehearse({
    hub,
    config: { composes, gateway: { publicRead: true } },
  });
  const composed = async (count: number) => {
    advanceClock(180_000);
    await fire('watch');
    const finished = async () =>
      (await cli('status', '--json')).json.composes.filter(({ status }) => status === 'FINISHED');
    await expect.poll(finished, { timeout: 400_000, interval: 3000 }).toHaveLength(count);
    return (await finished())[0].id;
  };
  const first = await composed(1);
  hub.requests.length = 0;
  add('p7', '2');
  const id = await composed(2);
  expect(hub.requests.flatMap(({ methods }) => methods).length).toBeLessThan(100);
  expect(Object.keys(await files(`index/composes/${id}/patches/`))).toEqual(
    expect.arrayContaining(['compose/metadata/rpms.json.patch', expect.stringContaining('-primary.xml.gz.patch')]),
  );

  const url = `${outputs.MirrorGatewayUrl}composes/${LATEST}/`;
  const { dnf } = dnfSystem(await (await fetch(`${url}Everything.repo`)).text());
  expect(installedBy(await dnf('install', 'p7'))).toEqual(['p7-2-1.x86_64']);
  expect(await pullInto(url, tempDir(), { arch: ['source'] })).toMatchObject({ ok: true, id });
  expect(Object.keys(await files('runs/assembled/')).length).toBeGreaterThan(1);
  expect((await cli('diff', first, LATEST, '--json')).json.differences).toMatchObject([
    { kind: 'upgraded', name: 'p7', changelogIsWhole: true },
  ]);
  expect(await cli('verify', id)).toMatchObject({ status: 0 });
}, 900_000);
