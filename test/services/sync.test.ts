import { readFileSync } from 'node:fs';
import { DeleteObjectCommand, ListObjectVersionsCommand, PutObjectCommand } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { DEPLOYED_LIMITS } from '../../shared/mirror/mirror.ts';
import { digestsOf, sha256 } from '../support/cli.ts';
import { testHub } from '../support/local.ts';
import { pem } from '../support/loopback.ts';
import { makeRpm } from '../support/make-rpm.ts';
import { expected, fixturePath, mirroredFiles, RPM_TAGS } from '../support/sample.ts';
import { countCalls, rehearse } from './rehearsal.ts';

test('mirrors the sample tags, reports on them, and repairs what is then damaged', async () => {
  const { sync, cli, files, hub, clients, bucket: Bucket, lambda } = await rehearse();
  const wanted = {};
  for (const tag of RPM_TAGS) {
    const { withoutSignature, sigkeys } = expected(tag);
    const { status, json } = await sync(
      tag,
      sigkeys.map((sigkey) => sigkey ?? 'unsigned'),
    );
    expect(json.failures, `${tag}: ${JSON.stringify(json.failures)}`).toHaveLength(withoutSignature.length);
    expect(status, JSON.stringify(json)).toBe(withoutSignature.length > 0 ? 1 : 0);
    expect(await files()).toEqual(Object.assign(wanted, digestsOf(mirroredFiles(tag))));
  }

  hub.downloads.length = 0;
  const again = (await sync('demo1-updates')).json;
  expect(again).toMatchObject({ fetched: 0, present: expected('demo1-updates').files.length });
  expect(hub.downloads).toEqual([]);

  const { runs } = (await cli('status', '--json')).json;
  expect(runs.map((run) => run.subject)).toEqual(['demo1-updates', ...RPM_TAGS.toReversed()]);
  expect((await cli('status', runs[0].id)).stdout).toContain(`Run ${runs[0].id} is finished`);
  const logged = [...lambda('plan').entries, ...lambda('fetch').entries];
  expect(logged).toContainEqual(expect.objectContaining({ message: 'Run finished', runId: runs[0].id }));

  const [changed, deleted] = expected('demo1-updates').files;
  await clients.s3.send(
    new PutObjectCommand({ Bucket, Key: `koji/${changed.path}`, Body: Buffer.alloc(changed.size) }),
  );
  await clients.s3.send(new DeleteObjectCommand({ Bucket, Key: `koji/${deleted.path}` }));
  expect(await cli('verify', '--json')).toMatchObject({ status: 1, json: { failed: 2, repaired: 0 } });
  expect(await cli('verify', '--repair', '--json')).toMatchObject({ status: 0, json: { failed: 0, repaired: 2 } });
  expect(await files()).toEqual(wanted);
});

test('replaces a re-signed RPM on condition of its ETag, and retains the old bytes', async () => {
  const { sync, files, hub, calls, clients, bucket: Bucket } = await rehearse();
  const name = 'base-1.0-1.demo1.x86_64';
  const old = expected('demo1-updates').files.find(({ path }) => path.endsWith(`/${name}.rpm`));
  await sync('demo1-updates');
  const bytes = hub.resign(name, old.sigkey, readFileSync(fixturePath('resigned', `${name}.rpm`)));

  expect(await sync('demo1-updates')).toMatchObject({ status: 0, json: { fetched: 1 } });
  expect(await files()).toEqual({ ...digestsOf(expected('demo1-updates').files), [old.path]: sha256(bytes) });
  expect(await files('retained/')).toEqual({ [old.sha256]: old.sha256 });
  const { Versions } = await clients.s3.send(new ListObjectVersionsCommand({ Bucket, Prefix: `koji/${old.path}` }));
  expect(Versions).toHaveLength(2);
  const overwrites = calls.filter(({ needs }) => needs[0].context?.['s3:if-match']);
  expect(overwrites).toMatchObject([{ operation: 's3:PutObject', status: 200 }]);
});

test('fans a tag out over several workers, within the cap on connections to Koji', async () => {
  const hub = await testHub({ empty: true, latencyMs: 20 });
  const nvr = { name: 'many', version: '1', release: '1' };
  const rpms = Array.from({ length: 2 * DEPLOYED_LIMITS.batchFiles + 1 }, (_, index) => ({
    name: `many${index}`,
    arch: 'noarch',
  })).map((rpm) => ({
    ...rpm,
    bytes: makeRpm({ ...nvr, ...rpm }),
  }));
  hub.createTag('many');
  hub.tag('many', hub.addBuild({ ...nvr, rpms }));
  const { cli, files, lambda, calls } = await rehearse({ hub, config: { koji: { maxConnections: 6 } } });

  expect(await cli('sync', 'many', '--json')).toMatchObject({ status: 0, json: { fetched: rpms.length } });
  expect(Object.values(await files()).sort()).toEqual(rpms.map(({ bytes }) => sha256(bytes)).sort());
  const fetch = lambda('fetch');
  const perWorker = Number(fetch.resource.props.Environment.Variables.KOJI_CONNECTIONS);
  expect(fetch.invocations.length).toBeGreaterThan(fetch.peakConcurrency);
  expect(hub.peakConnections).toBeGreaterThan(perWorker);
  expect(hub.peakConnections).toBeLessThanOrEqual(fetch.peakConcurrency * perWorker);
  expect(hub.peakConnections).toBeLessThanOrEqual(6);
  expect(countCalls(calls)['dynamodb:UpdateItem']).toBeLessThan(3 * rpms.length);
});

test('reaches a Koji that demands a client certificate with the one in the secret', async () => {
  const { sync, files, functions } = await rehearse({
    tls: {
      cert: pem('server.crt'),
      key: pem('server.key'),
      ca: pem('ca.crt'),
      requestCert: true,
      rejectUnauthorized: true,
    },
    config: { stack: { kojiSecret: 'koji/client' } },
    secrets: { 'koji/client': JSON.stringify({ ca: pem('ca.crt'), cert: pem('client.crt'), key: pem('client.key') }) },
  });

  expect((await sync('demo1-updates')).status).toBe(0);
  expect(await files()).toEqual(digestsOf(expected('demo1-updates').files));
  expect(functions.flatMap(({ logs }) => logs).join('\n')).not.toContain('PRIVATE KEY');
});
