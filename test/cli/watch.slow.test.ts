import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fedoraMessage, tagBuild } from '../support/builds.ts';
import { filesIn, runCli, startCli, tempDir } from '../support/cli.ts';
import { nightly } from '../support/compose.ts';
import { SIGKEYS, testHub } from '../support/local.ts';

const sigkeys = SIGKEYS.slice(0, 1);
const PATIENCE = { timeout: 60_000 };

async function project(tags = [{ name: 'live', sigkeys }]) {
  const hub = await testHub({ empty: true });
  hub.createTag('live');
  tagBuild(hub, 'live', 'first', '1', sigkeys);
  const cwd = tempDir();
  const koji = { hub: hub.hub, topurl: hub.topurl };
  const configure = (config) => writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify({ koji, ...config }));
  configure({ tags });
  return {
    hub,
    configure,
    run: (...args) => runCli([...args, '--local', 'mirror'], { cwd }),
    start: (...args) => startCli([...args, '--local', 'mirror'], { cwd }),
    stored: () => Object.keys(filesIn(cwd, 'mirror', 'koji')).join(),
  };
}

test('--once mirrors what is signed, and status shows the rest as waiting until it is', async () => {
  const { hub, run } = await project();
  const { rpms } = tagBuild(hub, 'live', 'second');
  expect(await run('watch', '--once', '--json')).toMatchObject({
    status: 0,
    json: { ok: true, runs: [{ fetched: 1, waiting: 1 }], tags: [{ name: 'live', waitingRpms: rpms }] },
  });
  expect((await run('status')).stdout).toMatch(/1 RPM waiting for a signature since .*: second-1-1\.noarch/);
  hub.sign(rpms[0], sigkeys[0]);
  expect((await run('watch', '--once', '--json')).json).toMatchObject({
    runs: [{ fetched: 1 }],
    tags: [{ waiting: 0 }],
  });
});

test('--once and status say that a compose is held back, until it is made', async () => {
  const { hub, run, configure } = await project();
  configure({ composes: [nightly({ tag: 'live', sigkeys, trigger: 'tag-change' })] });
  const { rpms } = tagBuild(hub, 'live', 'second');
  for (const args of [['watch', '--once'], ['status']])
    expect((await run(...args)).stdout).toContain('The compose nightly is held back. It waits for signatures');
  hub.sign(rpms[0], sigkeys[0]);
  const { stdout } = await run('watch', '--once');
  expect(stdout).toContain('is FINISHED');
  expect(stdout).not.toContain('held back');
});

test('a message posted to serve prompts a running watch, long before its next poll', async () => {
  const { hub, start, stored } = await project();
  const [watch, serve] = [start('watch', '--interval', '3600'), start('serve', '--port', '0')];
  await expect.poll(() => serve.output.stdout, PATIENCE).toContain('topurl');
  // The poll that follows the first run.
  await expect.poll(() => hub.requests.at(-1)?.methods, PATIENCE).toContain('tagChangedSinceEvent');
  tagBuild(hub, 'live', 'second', '1', sigkeys);
  const [url] = /http:\/\/[\d.:]+/.exec(serve.output.stdout);
  const reply = await fetch(`${url}/events`, { method: 'POST', body: fedoraMessage('tag', { tag: 'live' }) });
  expect(reply.status).toBe(202);
  await expect.poll(stored, PATIENCE).toContain('second-1-1.noarch.rpm');
  watch.child.kill('SIGTERM');
  expect((await watch.ended).stderr).not.toMatch(/error/i);
});

test('--once names the compose that it made, and lets go of the last tag to leave the configuration', async () => {
  const { run, configure } = await project();
  const release = { name: 'Live', short: 'Live', version: '1' };
  const compose = { name: 'live', tag: 'live', sigkeys, arches: ['x86_64'], release, type: 'test' };
  configure({ composes: [{ ...compose, trigger: 'tag-change' }] });
  expect((await run('watch', '--once')).stdout).toMatch(/Live-1-\d{8}\.t\.0 is FINISHED/);
  expect(await run('verify', 'latest-Live-1')).toMatchObject({ status: 0 });
  expect((await run('status', '--json')).json.tags).toHaveLength(1);
  configure({});
  expect(await run('watch', '--once')).toMatchObject({ status: 0, stdout: expect.stringContaining('No tag is') });
  expect((await run('status', '--json')).json.tags).toEqual([]);
});

test('says so if there is nothing to watch', async () => {
  const { run } = await project([]);
  expect(await run('watch')).toMatchObject({ status: 2, stderr: expect.stringContaining('Nothing to watch') });
});

test('an interval of 0 is refused with --once too, on a mirror that exists', async () => {
  const { start } = await project();
  expect((await start('watch', '--once').ended).status).toBe(0);
  expect(await start('watch', '--once', '--interval', '0').ended).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('at least 1 second'),
  });
});
