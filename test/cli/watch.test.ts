import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fedoraMessage, tagBuild } from '../support/builds.ts';
import { filesIn, runCli, startCli, tempDir } from '../support/cli.ts';
import { SIGKEYS, testHub } from '../support/local.ts';

const sigkeys = SIGKEYS.slice(0, 1);
const PATIENCE = { timeout: 60_000 };

async function project(tags = [{ name: 'live', sigkeys }]) {
  const hub = await testHub({ empty: true });
  hub.createTag('live');
  tagBuild(hub, 'live', 'first', '1', sigkeys);
  const cwd = tempDir();
  writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify({ koji: { hub: hub.hub, topurl: hub.topurl }, tags }));
  return {
    hub,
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

test('says so if there is nothing to watch', async () => {
  const { run } = await project([]);
  expect(await run('watch')).toMatchObject({ status: 2, stderr: expect.stringContaining('Nothing to watch') });
});
