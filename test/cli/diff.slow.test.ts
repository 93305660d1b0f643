import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { flipByte } from '../support/artifacts.ts';
import { runCli } from '../support/cli.ts';
import { LATEST, nightly } from '../support/compose.ts';
import { commandsOn, newProject } from '../support/directory.ts';
import { testHub } from '../support/local.ts';
import { makeRpm, type RpmSpec } from '../support/make-rpm.ts';

const entry = (text: string, author = 'Packager') => ({ timeSeconds: 1_767_614_400, author, text });

test('diff says what changed between two composes, as text and as JSON', async () => {
  const hub = await testHub({ empty: true });
  hub.createTag('t');
  const add = (name: string, version: string, spec: Partial<RpmSpec> = {}) => {
    const numbers = { name, version, release: '1' };
    const rpms = ['src', 'x86_64'].map((arch) => ({ name, arch, bytes: makeRpm({ ...numbers, arch, ...spec }) }));
    hub.tag('t', hub.addBuild({ ...numbers, epoch: spec.epoch, rpms }));
  };
  const project = newProject(hub, { composes: [nightly({ tag: 't', sigkeys: [], maxRemovedPercent: 100 })] });
  const { ok, run, cwd, dir } = commandsOn(project);
  const text = async (...names: string[]) => (await runCli(['diff', ...names, '--local', dir], { cwd })).stdout;
  add('up', '9', { changelog: [entry('- Old')] });
  for (const name of ['down', 'gone', 'long', 'same']) add(name, '2');
  const first = await ok('compose', 'nightly');
  add('up', '1', { epoch: 1, changelog: [entry('- New\nAdded (9):\x1b[2J\u202e', 'Tester\nRemoved'), entry('- Old')] });
  add('down', '2~rc1');
  add('long', '3', { changelog: Array.from({ length: 11 }, (_, n) => entry(`- ${n}`)) });
  add('fresh', '1');
  hub.untag('t', 'gone-2-1');
  const second = await ok('compose', 'nightly');

  const json = await ok('diff', first.id, LATEST);
  expect(json).toMatchObject({
    from: { id: first.id, rpmCount: 10 },
    to: { id: second.id, rpmCount: 10 },
    counts: { added: 1, removed: 1, upgraded: 2, downgraded: 1, changed: 0, moved: 0 },
    differences: [
      { name: 'down', kind: 'downgraded', changelog: [] },
      { name: 'fresh', kind: 'added', from: null },
      { name: 'gone', kind: 'removed', to: null },
      { name: 'long', changelog: { length: 10 }, changelogIsWhole: false },
      { name: 'up', to: { version: '1:1-1' }, changelog: [{ time: '2026-01-05T12:00:00.000Z' }] },
    ],
  });
  expect(json.sizeChangeBytes).toBeGreaterThan(0);
  expect(json.differences.reduce((sum, each) => sum + each.sizeChangeBytes, 0)).toBe(json.sizeChangeBytes);

  const said = await text(first.id, LATEST);
  expect(said).toMatch(/\nAdded \(1\):\n {2}fresh 1-1, \+.*\n {4}fresh.src, fresh.x86_64\n/);
  expect(said).toMatch(/\n {2}up 9-1 -> 1:1-1, \+\d+ bytes\n/);
  expect(said).toContain(
    '    * 2026-01-05 Tester\\nRemoved\n      - New\n      Added (9):\\x1b[2J\\u202e\n\nDowngraded (1):',
  );
  expect(await text(LATEST)).toBe(said);
  expect((await run('diff', first.id)).stdout).toContain(`${first.id} is the first of its name`);
  expect(await text(LATEST, second.id)).toContain('They have the same packages');
  expect(await run('diff', 'nope', LATEST)).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('no compose nope. Give an ID or a latest- name.'),
  });

  rmSync(join(dir, 'index/headers'), { recursive: true });
  expect(await text(first.id, LATEST)).toContain('Its changelog cannot be read');
  rmSync(join(dir, 'table'), { recursive: true });
  await ok('recover');
  expect(readdirSync(join(dir, 'index/headers'))).not.toEqual([]);
  expect(await ok('diff', first.id, LATEST)).toEqual(json);

  add('bad', '1');
  flipByte(hub, 'packages/bad/1/1/src/bad-1-1.src.rpm');
  const { json: failed } = await run('compose', 'nightly');
  expect((await run('diff', first.id, failed.id)).stdout).toContain(`${failed.id} failed, so it cannot be compared`);
});
