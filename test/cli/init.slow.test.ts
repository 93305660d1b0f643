import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readConfigFile } from '../../shared/config/file.ts';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { digestsOf, filesIn, runCli, tempDir } from '../support/cli.ts';
import { testHub } from '../support/local.ts';
import { expected } from '../support/sample.ts';

async function init(tag: string, change = {}) {
  const hub = await testHub();
  const file = join(tempDir(), 'koji-mirror.yaml');
  const { hub: hubUrl, topurl } = { ...hub, ...(typeof change === 'function' ? change(hub) : change) };
  const run = (...flags) =>
    runCli(['init', tag, '--hub', hubUrl, '--topurl', topurl, '--config', file, '--json', ...flags]);
  return { file, run };
}

test('writes a file that mirrors the tag, with the keys that cover it, and a compose to switch on', async () => {
  const { file, run } = await init('demo1');
  const { status, json } = await run();
  expect([status, json.rpms, json.unsigned, json.arches]).toEqual([0, 34, 0, ['aarch64', 'i386', 'x86_64']]);
  expect(readConfigFile(file).tags).toEqual([{ name: 'demo1', sigkeys: ['2c1b0137', 'c34e90cf'] }]);

  const dir = tempDir();
  expect((await runCli(['sync', '--config', file, '--local', dir])).status).toBe(0);
  expect(filesIn(dir, 'koji')).toEqual(digestsOf(expected('demo1').files));

  writeFileSync(file, readFileSync(file, 'utf8').replace(/^# (composes:| {2})/gm, '$1'));
  expect(readConfigFile(file).composes).toMatchObject([{ tag: 'demo1', arches: ['aarch64', 'i386', 'x86_64'] }]);
  expect(readConfigFile(file).composes[0].sigkeys).toEqual(['2c1b0137', 'c34e90cf']);
  expect(readFileSync(file, 'utf8')).toMatch(/^ {4}publicKeys: \[\]/m);
});

test('writes a compose with its keys, or says what is wrong with them and writes nothing', async () => {
  const { file, run } = await init('demo1');
  for (const [flags, message] of [
    [['--public-key', 'https://keys.example.org/a'], '--public-key needs --compose'],
    [['--compose', 'a b'], '"a b" is not a usable name'],
    [['--compose', 'a', '--public-key', 'absent.asc'], 'absent.asc'],
    [['--compose', 'a', '--public-key', packagePath('LICENSE')], 'this is not a public key'],
  ]) {
    expect(await run(...flags)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
    expect(existsSync(file)).toBe(false);
  }
  const keys = ['2c1b0137', 'c34e90cf'].flatMap((id) => [
    '--public-key',
    packagePath(`cli/sample/data/keys/${id}.asc`),
  ]);
  expect((await run('--compose', 'first', ...keys)).status).toBe(0);
  expect(readConfigFile(file).composes[0].publicKeys).toHaveLength(2);
  const { json } = await runCli(['compose', 'first', '--config', file, '--local', tempDir(), '--json']);
  expect(json.status).toBe('FINISHED');
});

test('counts unsigned RPMs, and does not allow them', async () => {
  const { file, run } = await init('demo1-pending');
  expect((await run()).json.unsigned).toBe(2);
  expect(readConfigFile(file).tags[0].sigkeys).not.toContain('unsigned');
});

test.each([
  ['tag', 'nonsense', {}, 'no tag named nonsense'],
  ['topurl', 'demo1', (hub) => ({ topurl: `${hub.topurl}/packages` }), 'The topurl does not serve'],
  ['hub', 'demo1', (hub) => ({ hub: `${hub.hub}-web` }), 'Koji hub'],
])('a wrong %s is named, and nothing is written', async (_, tag, change, message) => {
  const { file, run } = await init(tag, change);
  const { status, stderr } = await run();
  expect([status, existsSync(file)]).toEqual([1, false]);
  expect(stderr).toContain(message);
});

test('leaves an existing file alone', async () => {
  const { file, run } = await init('demo1');
  writeFileSync(file, 'mine');
  expect([(await run()).status, readFileSync(file, 'utf8')]).toEqual([2, 'mine']);
});
