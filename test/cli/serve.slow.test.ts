import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { toGateway } from '../../cli/relay/to-gateway.ts';
import { fedoraMessage, tagBuild } from '../support/builds.ts';
import { runCli, startCli, tempDir } from '../support/cli.ts';
import { SIGKEYS, testHub } from '../support/local.ts';

const sigkeys = SIGKEYS.slice(0, 1);
const PATIENCE = { timeout: 60_000 };
const HOSTED = ['serve', '--host', '127.0.0.1', '--port', '0'];

async function project(tags = [{ name: 'live', sigkeys }]) {
  const hub = await testHub({ empty: true });
  hub.createTag('live');
  tagBuild(hub, 'live', 'first', '1', sigkeys);
  const cwd = tempDir();
  writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify({ koji: { hub: hub.hub, topurl: hub.topurl }, tags }));
  const run = (args: string[], options = {}) => runCli([...args, '--local', 'mirror'], { cwd, ...options });
  async function start(args: string[], env = {}) {
    const started = startCli([...args, '--local', 'mirror', '--json'], { cwd, env });
    await expect.poll(() => started.output.stdout + started.output.stderr, PATIENCE).toContain('"topurl"');
    return { ...started, url: JSON.parse(started.output.stdout).url };
  }
  return { hub, cwd, run, start };
}

test('--host says how to make a token, and with it one process follows, takes messages and serves', async () => {
  const { hub, cwd, run, start } = await project();
  const refusal = await run(HOSTED);
  expect(refusal.status).toBe(2);
  const token = (await runCli(/koji-mirror (token add .*)/.exec(refusal.stderr)[1].split(' '), { cwd })).stdout.trim();
  expect((await run(['token', 'list'])).stdout).toMatch(/^admin +fetch, see status /m);

  const env = { KOJI_MIRROR_EVENTS_TOKEN: 'a-token-for-the-relay' };
  const { url, output, child, ended } = await start([...HOSTED, '--watch', '--interval', '3600'], env);
  await expect.poll(() => output.stderr, PATIENCE).toContain('Tag listed tag="live" builds=1');
  await expect.poll(() => hub.requests.at(-1)?.methods, PATIENCE).toContain('tagChangedSinceEvent');
  tagBuild(hub, 'live', 'first', '2', sigkeys);
  const relay = toGateway(url, env);
  await relay.forward([fedoraMessage('tag', { tag: 'live' })], new AbortController().signal).finally(relay.close);
  await expect
    .poll(() => output.stderr, PATIENCE)
    .toContain('Build replaced tag="live" build="first-2-1" was="first-1-1"');

  const headers = { authorization: `Bearer ${token}` };
  expect([(await fetch(url)).status, (await fetch(url, { headers })).status]).toEqual([401, 200]);
  expect(await (await fetch(`${url}/metrics`, { headers })).text()).toContain('runs_total{state="finished"} 2\n');
  child.kill('SIGTERM');
  const { status, stderr } = await ended;
  expect(status).toBe(0);
  expect(stderr).toContain('Request consumer="admin" client="127.0.0.1" method="GET" path="/" status=200');
  expect(stderr).not.toMatch(/error|kmt_/i);
});

test('plain serve asks for no token, even if there is one', async () => {
  const { run, start } = await project();
  expect(await run(['token', 'add', 'ci'])).toMatchObject({ status: 0, stderr: expect.stringContaining('new mirror') });
  const { url } = await start(['serve', '--port', '0']);
  for (const path of ['/', '/healthz', '/metrics']) expect((await fetch(url + path)).status, path).toBe(200);
});

test.each([
  [['serve', '--interval', '5'], '--interval needs --watch'],
  [['serve', '--watch'], 'Nothing to watch'],
  [['serve', '--watch', '--interval', '0'], 'at least 1 second'],
  [['serve', '--grace', '9999999'], '--grace must be'],
  [['token', 'add', 'a', '--status', '--compose', 'b'], 'cannot be used with'],
])('%j is refused', async (args, words) => {
  expect(await (await project([])).run(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(words) });
});

test('watch --once names the builds that changed, and in a journal with a priority in place of the time', async () => {
  const { hub, cwd, run } = await project();
  expect(await run(['watch', '--once'])).toMatchObject({ status: 0, stderr: '' });
  const journal = join(cwd, 'journal');
  writeFileSync(journal, '');
  const { dev, ino } = statSync(journal, { bigint: true });
  const env = { JOURNAL_STREAM: `${dev}:${ino}` };

  tagBuild(hub, 'live', 'second', '1', sigkeys);
  const inherited = await run(['watch', '--once', '--json'], { env });
  expect(inherited.json.ok).toBe(true);
  expect(inherited.stderr).toMatch(/^\d{4}-\S+ info Build tagged tag="live" build="second-1-1"\n.* Tag changed .*\n$/);
  tagBuild(hub, 'live', 'third', '1', sigkeys);
  await run(['watch', '--once'], { env, through: ['sh', '-c', 'exec "$@" 2>>journal', 'sh'] });
  expect(readFileSync(journal, 'utf8')).toMatch(/^<6>Build tagged tag="live" build="third-1-1"\n/);
});
