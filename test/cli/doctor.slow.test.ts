import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { localFlags, runCli, tempDir } from '../support/cli.ts';
import { testHub } from '../support/local.ts';

test('doctor checks the configuration, Koji and the disk, and makes no mirror', async () => {
  const [hub, cwd] = [await testHub(), tempDir()];
  const dir = join(cwd, 'mirror');
  async function doctor(koji, tag = 'demo1') {
    const config = { koji: { hub: hub.hub, topurl: hub.topurl, ...koji }, tags: [{ name: tag }] };
    writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify(config));
    const { status, stdout } = await runCli(['doctor', '--local', dir, '--json'], { cwd });
    const failed = JSON.parse(stdout).checks.filter((check) => check.status === 'failed');
    expect(status).toBe(failed.length > 0 ? 1 : 0);
    return failed.map(({ name, message }) => `${name}: ${message}`);
  }
  expect(await doctor({})).toEqual([]);
  expect(existsSync(dir)).toBe(false);
  expect(await doctor({}, 'demo9')).toEqual([expect.stringMatching(/^tags: .*demo9/)]);
  expect(await doctor({ topurl: `${hub.topurl}/packages` })).toEqual([
    expect.stringMatching(/^topurl: .*above packages/),
  ]);
  expect(await doctor({ hub: hub.topurl })).toEqual([expect.stringMatching(/^hub: .*koji\.hub/)]);
  expect(await doctor({ maxConnections: 0 })).toEqual([expect.stringMatching(/^configuration: .*maxConnections/s)]);
  await doctor({ maxConnections: 0, typo: 1 });
  expect((await runCli(['doctor', '--local', dir], { cwd })).stdout).toMatch(
    /^FAILED +configuration +\S+ koji.maxConnections: .*\n {10,}\S+ koji.typo: /,
  );

  await runCli(['sync', 'demo1', ...localFlags(hub, dir)]);
  const other = await testHub();
  expect(await doctor({ hub: other.hub })).toEqual([expect.stringMatching(/^table: .*moved/s)]);
});

test('token refuses what it cannot honour, and lists no secret', async () => {
  const [hub, dir] = [await testHub(), tempDir()];
  await runCli(['sync', 'demo1', ...localFlags(hub, dir)]);
  const token = (...args) => runCli(['token', ...args, '--local', dir]);
  for (const args of [
    ['a b'],
    ['a', '--expires', '2031-02-30'],
    ['a', '--expires', '2001-01-01'],
    ['a', '--expires', '5'],
    ['a', '--fetch', '--compose', 'b'],
  ]) {
    expect.soft((await token('add', ...args)).status, args.join(' ')).toBe(2);
  }
  expect((await token('add', 'ci', '--compose', 'nightly', '--expires', '2131-01-31')).stdout).toMatch(
    /^kmt_[0-9a-f]{40}\n$/,
  );
  expect((await token('add', 'ci')).status).toBe(1);
  expect(JSON.parse((await token('list', '--json')).stdout).tokens).toEqual([
    {
      name: 'ci',
      scope: 'read',
      status: false,
      composes: ['nightly'],
      createdAt: expect.any(String),
      expiresAt: '2131-01-31T00:00:00.000Z',
    },
  ]);
  expect([(await token('revoke', 'ci')).status, (await token('revoke', 'ci')).status]).toEqual([0, 1]);
});
