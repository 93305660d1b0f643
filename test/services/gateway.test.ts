import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test, vi } from 'vitest';
import { digestsOf, filesIn, localFlags, sha256, startCli, tempDir } from '../support/cli.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { makeRpm } from '../support/make-rpm.ts';
import { expected, RPM_TAGS } from '../support/sample.ts';
import { rehearse } from './rehearsal.ts';

const RPMS = digestsOf(RPM_TAGS.flatMap((tag) => expected(tag).files));
const NVRA = 'hello-1.1-1.demo1.x86_64';
const PATH = `packages/hello/1.1/1.demo1/data/signed/2c1b0137/x86_64/${NVRA}.rpm`;

async function curlGetsEveryRpm(topurl: string, ...flags: string[]) {
  expect(Object.keys(RPMS).some((path) => path.includes('+'))).toBe(true);
  for (const plus of ['+', '%2B']) {
    const cwd = tempDir();
    const transfers = Object.keys(RPMS).flatMap((path) => ['-o', path, `${topurl}/${path.replaceAll('+', plus)}`]);
    const options = ['-q', '-fsSLg', '--noproxy', '*', '--create-dirs', ...flags];
    await promisify(execFile)('curl', [...options, ...transfers], { cwd });
    expect(filesIn(cwd)).toEqual(RPMS);
  }
}

async function deployGateway(options?) {
  const rehearsal = await rehearse(options);
  const { MirrorGatewayUrl: url, MirrorGatewayTokenArn: secret } = rehearsal.outputs;
  const { token } = JSON.parse(rehearsal.secrets.get(secret));
  const ask = (path, init = {}, bearer = token) =>
    fetch(url + path, { headers: { authorization: `Bearer ${bearer}` }, ...init });
  const digest = async (path) => sha256(Buffer.from(await (await ask(path)).arrayBuffer()));
  return { ...rehearsal, url, secret, token, ask, digest };
}

test('curl gets every RPM from an empty local mirror', async () => {
  const [hub, dir] = [await testHub(), tempDir()];
  const { output } = startCli(['serve', '--port', '0', '--json', ...localFlags(hub, dir)]);
  const { topurl } = await vi.waitFor(() => JSON.parse(output.stdout), 60_000);
  await curlGetsEveryRpm(topurl);
  expect(filesIn(dir, 'koji')).toEqual(RPMS);
});

test('curl gets every RPM from an empty stack, where a stored file costs two requests at most', async () => {
  const { url, token, ask, digest, hub, calls, files, advanceClock } = await deployGateway();
  await curlGetsEveryRpm(`${url}koji`, '-u', `mirror:${token}`);
  expect(await files()).toEqual(RPMS);

  advanceClock(60_000);
  await ask('');
  hub.requests.length = hub.downloads.length = calls.length = 0;
  expect(await digest(`koji/${PATH}`)).toBe(RPMS[PATH]);
  expect(calls.map(({ operation, presigned }) => [operation, presigned])).toEqual([
    ['dynamodb:GetItem', false],
    ['s3:GetObject', true],
  ]);
  const head = await ask(`koji/${PATH}`, { method: 'HEAD', redirect: 'manual' });
  expect([head.status, head.headers.get('content-length')]).toEqual([200, String(hub.volume.get(PATH).length)]);
  expect([hub.requests, hub.downloads]).toEqual([[], []]);
  expect((await ask(`koji/${PATH.replace('2c1b0137', '0badcafe')}`)).status).toBe(404);

  hub.deleteSignature(NVRA, '2c1b0137');
  const resigned = hub.sign(NVRA, '2c1b0137');
  advanceClock(86_400_000);
  // The SDK signs by the real clock, so the redirect has expired by the rehearsal's.
  expect((await ask(`koji/${PATH}`, { redirect: 'manual' })).status).toBe(302);
  expect(await files()).toEqual({ ...RPMS, [PATH]: sha256(resigned) });
});

test('a stack is closed, rotates its token, takes messages, serves composes and hands a large file on', async () => {
  const release = { name: 'Demo', short: 'Demo', version: '1' };
  const composes = [
    { name: 'nightly', type: 'nightly', tag: 'demo1-updates', sigkeys: SIGKEYS, arches: ['x86_64'], release },
  ];
  const { url, token, secret, secrets, outputs, ask, digest, hub, cli, calls, advanceClock } = await deployGateway({
    config: { composes },
  });
  expect((await fetch(`${url}koji/${PATH}`)).status).toBe(401);
  const signedIn = await fetch(`${url}sign-in`, {
    method: 'POST',
    body: new URLSearchParams({ token }),
    redirect: 'manual',
  });
  expect((await fetch(url, { headers: { cookie: signedIn.headers.get('set-cookie').split(';')[0] } })).status).toBe(
    200,
  );

  const message = { method: 'POST', body: JSON.stringify({ topic: 'buildsys.tag', body: { tag: 'demo1' } }) };
  const eventsToken = JSON.parse(secrets.get(outputs.MirrorEventsTokenArn)).token;
  expect((await ask('events', message)).status).toBe(401);
  expect((await ask('events', message, eventsToken)).status).toBe(202);
  expect(
    calls.filter(({ caller, operation }) => /gateway/i.test(caller) && operation === 'sqs:SendMessage'),
  ).toHaveLength(1);
  expect((await ask('', {}, eventsToken)).status).toBe(401);

  expect((await cli('compose', 'nightly')).status).toBe(0);
  const [repository] = (await (await ask('')).json()).repositories;
  const tree = repository.url.replace('$basearch', 'x86_64').slice(url.length);
  expect(await (await ask(`${tree}repodata/repomd.xml`)).text()).toContain('<repomd');
  expect(await digest(`${tree}Packages/h/${NVRA}.rpm`)).toBe(RPMS[PATH]);

  const build = { name: 'large', version: '1', release: '1' };
  const bytes = makeRpm({ ...build, arch: 'noarch', payloadBytes: 129 * 1024 * 1024 });
  hub.addBuild({ ...build, rpms: [{ name: 'large', arch: 'noarch', bytes }] });
  calls.length = 0;
  expect(await digest('koji/packages/large/1/1/noarch/large-1-1.noarch.rpm')).toBe(sha256(bytes));
  const uploaders = calls.filter(({ operation }) => operation === 's3:UploadPart').map(({ caller }) => caller);
  expect([...new Set(uploaders)]).toEqual([expect.stringMatching(/fetch/i)]);

  const next = 'n'.repeat(40);
  for (const [value, statuses] of [
    [{ token: next, previous: token }, [200, 200]],
    [{ token: next }, [401, 200]],
  ]) {
    secrets.put(secret, JSON.stringify(value));
    advanceClock(60_000);
    expect([(await ask('')).status, (await ask('', {}, next)).status]).toEqual(statuses);
  }
});
