import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { sharedTurns } from '../../../shared/gateway/koji-turns.ts';
import { kojiKey, recordKey } from '../../../shared/mirror/records.ts';
import { newRunId, recentRuns } from '../../../shared/runs/run.ts';
import { sha256 } from '../../support/cli.ts';
import { SIGKEYS, testHub } from '../../support/local.ts';
import { expected } from '../../support/sample.ts';
import { addSigned } from '../mirror/worker.ts';
import { serve, startGateway } from './served.ts';

const HELLO = 'packages/hello/1.1/1.demo1';
const RPM = 'x86_64/hello-1.1-1.demo1.x86_64.rpm';
const SIGNED = `${HELLO}/data/signed/2c1b0137/${RPM}`;
const SCRATCH = 'work/tasks/2341/12341/hello-1.3-0.scratch.src.rpm';

describe.each(['1.35.3', '1.31.0'])('on Koji %s', (version) => {
  test('mirrors what is asked for: signed, rebuilt, plain, draft and scratch', async () => {
    const { get, hub, files } = await startGateway({ hub: await testHub({ version }) });
    const rebuilt = expected('demo1-updates').files.find(({ onVolume }) => !onVolume);
    const wanted = Object.fromEntries([
      ...[rebuilt, expected('demo1-draft').files.find(({ path }) => path.includes('draft_'))].map((file) => [
        file.path,
        file.sha256,
      ]),
      ...[SIGNED, `${HELLO}/${RPM}`, SCRATCH].map((path) => [path, sha256(hub.volume.get(path))]),
    ]);
    for (const [path, digest] of Object.entries(wanted)) expect(sha256((await get(path)).bytes), path).toBe(digest);
    expect(files()).toEqual(wanted);
  });

  test('answers 404 for what Koji lacks, and serves it once Koji has it', async () => {
    const { get, hub } = await startGateway({ hub: await testHub({ version }) });
    const otherKey = `${HELLO}/data/signed/0badcafe/${RPM}`;
    for (const path of [
      otherKey,
      'packages/nothing/1/1/noarch/nothing-1-1.noarch.rpm',
      `${HELLO}/x86_64/hello-extra-1.1-1.demo1.x86_64.rpm`,
      `${HELLO}/aarch64/hello-1.1-1.demo1.x86_64.rpm`,
      `${HELLO}/x86_64/hello-1.0-1.demo1.x86_64.rpm`,
      `${HELLO}/x86_64/x.x86_64.rpm`,
      `vol/elsewhere/${SIGNED}`,
      'work/tasks/9/9/a.rpm',
      'work/tasks/2341/12341/absent.log',
    ]) {
      expect.soft((await get(path)).status, path).toBe(404);
    }
    expect(hub.downloads).toEqual([]);
    const bytes = hub.sign('hello-1.1-1.demo1.x86_64', '0badcafe');
    expect((await get(otherKey)).bytes).toEqual(bytes);
  });
});

test('a signature that the volume has lost is a 404, so that Pungi tries the next sigkey', async () => {
  const { get, hub } = await startGateway();
  hub.volume.delete(SIGNED);
  hub.volume.delete(`${HELLO}/data/sigcache/2c1b0137/${RPM}.sig`);
  expect((await get(SIGNED)).status).toBe(404);
});

test('serves the files that are not RPMs', async () => {
  const { get, hub } = await startGateway();
  const log = 'work/tasks/2341/12341/build.log';
  hub.volume.set(log, Buffer.from('make: done'));
  const archives = expected('demo1-artifacts').files.map(({ path }) => path);
  for (const path of [`${HELLO}/data/sigcache/2c1b0137/${RPM}.sig`, log, ...archives]) {
    const { bytes, headers } = await get(path.split('/').map(encodeURIComponent).join('/'));
    expect.soft(sha256(bytes), path).toBe(sha256(hub.volume.get(path)));
    expect(headers['content-type']).not.toMatch(/html|xml/);
  }
  const sidecar = `${archives.find((path) => path.includes('/maven/'))}.sha256`;
  hub.volume.delete(sidecar);
  expect((await get(sidecar)).status).toBe(404);
});

test('trouble at Koji gives 502 or 503, stores nothing, names no address, and is not remembered', async () => {
  const { get, hub, files, metrics } = await startGateway();
  const status = (code) => (res) => res.writeHead(code).end(hub.hub);
  const fault = `<?xml version="1.0"?><methodResponse><fault><value><struct><member><name>faultCode</name><value><int>1</int></value></member><member><name>faultString</name><value><string>No such database at ${hub.hub}</string></value></member></struct></value></fault></methodResponse>`;
  const troubles = {
    ...Object.fromEntries([401, 403, 404, 410, 500, 503].map((code) => [code, status(code)])),
    reset: (res) => res.destroy(),
    html: (res) => res.writeHead(200, { 'content-type': 'text/html' }).end('<!DOCTYPE html><title>Log in</title>'),
    empty: (res) => res.end(),
    fault: (res) => res.writeHead(200, { 'content-type': 'text/xml' }).end(fault),
    wrongBytes: (res) => res.end(hub.volume.get(`${HELLO}/src/hello-1.1-1.demo1.src.rpm`).subarray(0, -1)),
  };
  let asked = 0;
  const checksums = ({ methods }) => methods?.includes('getRPMChecksums');
  for (const [where, isHit, paths] of [
    ['hub', ({ kind }) => kind === 'hub', [SIGNED, SCRATCH]],
    ['checksums', checksums, [SIGNED]],
    ['files', ({ kind }) => kind === 'file', [SIGNED, `${HELLO}/${RPM}`, SCRATCH]],
  ]) {
    for (const [name, misbehave] of Object.entries(troubles)) {
      const mend = hub.intercept((request, _, res) => void (isHit(request) && misbehave(res)));
      for (const path of paths) {
        const reply = await get(path);
        asked++;
        expect.soft([502, 503], `${where} ${name} ${path}`).toContain(reply.status);
        expect.soft(reply.text + JSON.stringify(reply.headers)).not.toMatch(/127\.0\.0\.1|kojihub/);
      }
      mend();
    }
  }
  expect(files()).toEqual({});
  expect(metrics.GatewayErrors).toBe(asked);
  expect((await get(SIGNED)).status).toBe(200);
});

test('a redirect to a host that is not configured is not followed', async () => {
  const { get, hub } = await startGateway();
  const other = await testHub();
  hub.intercept(({ path }, _, res) => void (path && res.writeHead(302, { location: `${other.topurl}/${path}` }).end()));
  expect(await get(SIGNED)).toMatchObject({ status: 503, text: 'Koji cannot deliver this file at the moment.\n' });
  expect(other.downloads).toEqual([]);
});

test.each([
  ['one gateway', 1],
  ['a gateway each, which share only the storage', 50],
])('fifty clients of %s cause one download', async (_, count) => {
  const { hub, mirror } = await startGateway({ hub: await testHub({ latencyMs: 20 }) });
  const turns = count > 1 ? { turns: sharedTurns(mirror, 4) } : {};
  const gateways = await Promise.all(Array.from({ length: count }, () => serve({ ...mirror }, turns)));
  const replies = await Promise.all(Array.from({ length: 50 }, (_, index) => gateways[index % count].get(SIGNED)));
  expect(replies.map(({ bytes }) => sha256(bytes))).toEqual(Array(50).fill(sha256(hub.volume.get(SIGNED))));
  expect(hub.downloads).toEqual([SIGNED]);
  expect(hub.peakConnections).toBeLessThanOrEqual(4);
});

test('a download goes on after its client has left', async () => {
  const { get, hub, files } = await startGateway();
  const client = new AbortController();
  const left = get(SIGNED, { signal: client.signal }).catch((error) => error.name);
  hub.intercept(async ({ path }) => {
    if (!path) return;
    client.abort();
    await left;
  });
  expect(await left).toBe('AbortError');
  await vi.waitFor(() => expect(files()).toEqual({ [SIGNED]: sha256(hub.volume.get(SIGNED)) }), 30_000);
  expect((await get(SIGNED)).status).toBe(200);
  expect(hub.downloads).toEqual([SIGNED]);
});

test('a file deleted from the directory by hand is fetched again', async () => {
  const { get, hub, dir } = await startGateway();
  await get(SIGNED);
  rmSync(join(dir, 'koji', SIGNED));
  expect((await get(SIGNED)).bytes).toEqual(hub.volume.get(SIGNED));
});

describe('a large file', () => {
  test('is handed to the workers, in one run for all who wait', async () => {
    const { hub, mirror } = await startGateway();
    const { path, bytes } = addSigned(hub, 'large');
    const gateways = await Promise.all(Array.from({ length: 8 }, () => serve({ ...mirror }, { fetchUpToBytes: 100 })));
    for (const reply of await Promise.all(gateways.map(({ get }) => get(path)))) expect(reply.bytes).toEqual(bytes);
    expect(hub.downloads).toEqual([path]);
    expect((await recentRuns(mirror, 10)).map(({ request }) => request.kind)).toEqual(['pull']);
  });

  test('gives the failure of its run, and the next request starts another', async () => {
    const { hub, get } = await startGateway({}, { fetchUpToBytes: 100 });
    const mend = hub.intercept(({ path }, _, res) => void (path && res.writeHead(404).end()));
    expect((await get(SIGNED)).status).toBe(502);
    mend();
    expect((await get(SIGNED)).status).toBe(200);
  });

  test('is fetched although the gateway that claimed it died before it started the run', async () => {
    const { get, mirror, clock } = await startGateway({}, { fetchUpToBytes: 100 });
    await mirror.table.update(recordKey(kojiKey(SIGNED)), { set: { pullRun: newRunId(clock.now()) } });
    clock.advance(60_000);
    expect((await get(SIGNED)).status).toBe(200);
  });
});

test("a doomed compose's errors name no address of Koji's", async () => {
  const release = { name: 'Demo', short: 'Demo', version: '1' };
  const composes = [{ name: 'nightly', type: 'nightly', tag: 'demo1', sigkeys: SIGKEYS, arches: ['x86_64'], release }];
  const { ask, hub, run } = await startGateway({ config: { composes } });
  hub.intercept(({ path }, _, res) => void (path && res.writeHead(403).end()));
  const report = await run({ kind: 'compose', name: 'nightly' });
  const { host } = new URL(hub.hub);
  expect(report.failures[0].message).toContain(host);
  const [{ id }] = JSON.parse((await ask('/')).text).composes;
  // As the public asks, through a proxy.
  const headers = { accept: 'text/html', 'x-forwarded-for': '192.0.2.1' };
  for (const [path, said] of [
    ['/composes/', 'DOOMED'],
    [`/composes/${id}/`, 'errors.txt</a> says why'],
    [`/composes/${id}/errors.txt`, 'Cannot download'],
  ]) {
    const { text } = await ask(path, { headers });
    expect(text, path).toContain(said);
    expect(text, path).not.toContain(host);
  }
});
