import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test, vi } from 'vitest';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { DynamoTable } from '../../shared/storage/dynamo-table.ts';
import { filesIn, sha256, tempDir } from '../support/cli.ts';
import { dnfSystem, installedBy } from '../support/dnf.ts';
import { SIGKEYS } from '../support/local.ts';
import { makeRpm } from '../support/make-rpm.ts';
import { ENDPOINT_HEADER } from './account/private-api.ts';
import { rehearse } from './rehearsal.ts';

const NVRA = 'hello-1.1-1.demo1.x86_64';
const PATH = `packages/hello/1.1/1.demo1/data/signed/2c1b0137/x86_64/${NVRA}.rpm`;
const LATEST = 'composes/latest-Demo-1';
const PACKAGE = `${LATEST}/compose/Everything/x86_64/os/Packages/h/${NVRA}.rpm`;
const domain = { name: 'mirror.koji.test', certificateArn: 'arn:aws:acm:us-east-1:000000000000:certificate/1' };
const privateAccess = { vpcEndpointIds: ['vpce-01234567'] };
const composeOf = (name, short) => ({
  name,
  type: 'nightly',
  tag: 'demo1-updates',
  sigkeys: SIGKEYS,
  arches: ['x86_64'],
  release: { name: short, short, version: '1' },
});
const composes = [composeOf('nightly', 'Demo'), composeOf('secret', 'Secret')];

/** A stack with one compose. */
async function deploy(stack, more = {}) {
  const rehearsal = await rehearse({ config: { composes, stack, ...more } });
  const { outputs, secrets, cli } = rehearsal;
  expect((await cli('compose', 'nightly')).status).toBe(0);
  const url = outputs.MirrorGatewayUrl;
  const { token } = JSON.parse(secrets.get(outputs.MirrorGatewayTokenArn));
  const ask = (path, bearer = token, init = {}) =>
    fetch(url + path, { ...init, headers: { ...(bearer && { authorization: `Bearer ${bearer}` }), ...init.headers } });
  const status = async (...args) => (await ask(...args)).status;
  const digest = async (...args) => sha256(Buffer.from(await (await ask(...args)).arrayBuffer()));
  const addToken = async (...args) => {
    const added = await cli('token', 'add', ...args);
    expect(added).toMatchObject({ status: 0 });
    return added.stdout.trim();
  };
  const install = async (secret) => {
    const { dnf } = dnfSystem(await (await ask(`${LATEST}/Everything.repo`)).text(), { koji_mirror_token: secret });
    return dnf('install', '--nogpgcheck', '--setopt=tsflags=noscripts', 'hello');
  };
  return {
    ...rehearsal,
    url,
    token,
    ask,
    status,
    digest,
    addToken,
    install,
    stored: sha256(rehearsal.hub.volume.get(PATH)),
  };
}

/** The line that docs/tasks/clients.md gives. */
async function wget(url, token) {
  const cwd = tempDir();
  const host = new URL(url).host;
  const [line] = /^wget .*$/m.exec(readFileSync(packagePath('docs/tasks/clients.md'), 'utf8'));
  const command = line
    .replace('https://', 'http://')
    .replace(/GATEWAY[^" ]*/, `${host}${new URL(url).pathname}koji/${PATH}`);
  await promisify(execFile)('sh', ['-c', command], { cwd, env: { PATH: process.env.PATH, HOME: cwd, TOKEN: token } });
  return filesIn(cwd);
}

test('through CloudFront dnf installs, a hit costs no invocation, and a revoked token fails', async () => {
  const {
    url,
    token,
    outputs,
    cloudFront,
    lambda,
    cli,
    hub,
    ask,
    status,
    digest,
    addToken,
    install,
    stored,
    fire,
    advanceClock,
    secrets,
    clients,
  } = await deploy({ domain });
  const invocations = () => lambda('gateway').invocations.length;
  expect(url).toBe(outputs.MirrorDomainUrl);
  expect((await fetch(outputs.MirrorFunctionUrl, { headers: { authorization: `Bearer ${token}` } })).status).toBe(403);

  const [ci, other] = [await addToken('ci'), await addToken('other', '--expires', '2h')];
  expect(installedBy(await install(ci))).toContain(NVRA);
  let before = invocations();
  expect(installedBy(await install(other))).toContain(NVRA);
  // The .repo file and repomd.xml.
  expect(invocations() - before).toBe(2);
  before = invocations();
  const misses = cloudFront.misses.length;
  expect(await digest(PACKAGE, ci)).toBe(stored);
  expect([invocations(), cloudFront.misses.length]).toEqual([before, misses]);
  expect(cloudFront.log.at(-1)).toMatchObject({ consumer: 'ci', passed: true });

  const object = (await ask(PACKAGE, ci, { redirect: 'manual' })).headers.get('location').slice(1);
  expect((await cli('token', 'revoke', 'ci')).status).toBe(0);
  for (const path of [PACKAGE, object])
    expect([await status(path, ci), await status(path, ''), await status(path, other)]).toEqual([401, 401, 200]);
  expect((await install(ci)).output).toContain('401');
  expect(await wget(url, token)).toEqual({ [`${NVRA}.rpm`]: stored });

  // An error is not kept, and these characters reach the same object however they are written.
  const build = { name: 'c++', version: '1~rc1^2', release: '1' };
  const odd = 'koji/packages/c++/1~rc1^2/1/noarch/c++-1~rc1^2-1.noarch.rpm';
  expect(await status(odd)).toBe(404);
  const bytes = makeRpm({ ...build, arch: 'noarch' });
  hub.addBuild({ ...build, rpms: [{ name: 'c++', arch: 'noarch', bytes }] });
  expect(await digest(odd)).toBe(sha256(bytes));
  before = invocations();
  expect(await digest(odd.replaceAll('+', '%2b').replaceAll('~', '%7E'))).toBe(sha256(bytes));
  expect(invocations()).toBe(before);
  expect(await status(odd.replaceAll('+', '_2B').replaceAll('^', '_5E'))).toBe(404);

  // The same path under `latest` has other bytes as soon as the next compose is announced.
  hub.deleteSignature(NVRA, '2c1b0137');
  const resigned = sha256(hub.sign(NVRA, '2c1b0137'));
  cloudFront.store.calls.length = 0;
  expect((await cli('compose', 'nightly')).status).toBe(0);
  await vi.waitFor(async () => expect(await digest(PACKAGE)).toBe(resigned), 60_000);
  await fire('edge');
  expect(cloudFront.store.calls).toEqual(['UpdateKeys']);

  const body = JSON.stringify({ topic: 'buildsys.tag', body: { tag: 'demo1' } });
  const headers = { 'x-amz-content-sha256': createHash('sha256').update(body).digest('hex') };
  const eventsToken = JSON.parse(secrets.get(outputs.MirrorEventsTokenArn)).token;
  expect([
    await status('events', eventsToken, { method: 'POST', body, headers }),
    await status('events', token, { method: 'POST', body, headers }),
  ]).toEqual([202, 401]);

  // A key that someone else wrote is found at the next change, and removed.
  cloudFront.store.putByHand(`token:${sha256(Buffer.from('forged'))}`, '{"name":"forged","scope":"all"}');
  await addToken('late');
  expect(await status(object, 'forged')).toBe(401);

  // A table that is restored under another name lacks the tokens that were added since its backup.
  const table = new DynamoTable(clients.dynamodb, outputs.MirrorTableName);
  const remembered = (await table.scan()).items.find(({ pk }) => pk === 'edge');
  const lost = await addToken('lost');
  expect(await status(object, lost)).toBe(200);
  await table.delete({ pk: 'token', sk: 'lost' });
  await table.put({ ...remembered, tableName: 'backed-up' });
  await fire('edge');
  expect([await status(object, lost), await status(object, other)]).toEqual([401, 200]);
  advanceClock(2 * 3_600_000);
  expect(await status(object, other)).toBe(401);
});

test("a token for one compose gets nothing else from CloudFront's cache", async () => {
  const { cli, ask, status, addToken, outputs, token } = await deploy({ domain, gateway: 'public' });
  expect((await cli('compose', 'secret')).status).toBe(0);
  const partner = await addToken('partner', '--compose', 'nightly');
  const viaDomain = (path, bearer, init = {}) =>
    fetch(outputs.MirrorDomainUrl + path, { ...init, headers: { authorization: `Bearer ${bearer}`, ...init.headers } });
  const secret = PACKAGE.replace('Demo', 'Secret');
  const asIfFull = { headers: { 'x-koji-mirror-scope': 'all' } };
  for (const path of [secret, `koji/${PATH}`, PACKAGE]) {
    expect([(await viaDomain(path, token)).status, (await viaDomain(path, partner, asIfFull)).status]).toEqual([
      200,
      path === PACKAGE ? 200 : 403,
    ]);
  }
  for (const query of [
    '',
    '?versionId=null&response-content-type=text%2Fplain',
    '?versionId=a&response-content-type=text%2Fplain',
  ]) {
    expect((await viaDomain(`objects/koji/${PATH}${query}`, partner)).status).toBe(403);
  }
  // The old address still works, and redirects to S3.
  expect(outputs.MirrorGatewayUrl).toBe(outputs.MirrorFunctionUrl);
  expect((await ask(PACKAGE, partner, { redirect: 'manual' })).headers.get('location')).toContain('X-Amz-Signature');
  expect(await status(secret, partner)).toBe(403);
});

test('through CloudFront the pages get their query, work within the grants, and show the public nothing cached', async () => {
  const watched = { tags: [{ name: 'demo1', sigkeys: SIGKEYS }], gateway: { publicRead: true } };
  const { url, token, ask, cli, hub, fire } = await deploy({ domain }, watched);
  const view = async (path, bearer = token) => {
    const response = await ask(path, bearer, { headers: { accept: 'text/html', 'user-agent': 'Mozilla/5.0' } });
    return `${response.status} ${await response.text()}`;
  };
  hub.untag('demo1-updates', 'hello-1.1-1.demo1');
  const { json: second } = await cli('compose', 'nightly', '--json');
  hub.deleteAllSignatures('base-1.0-1.demo1.x86_64');
  const { json: doomed } = await cli('compose', 'nightly', '--json');
  await fire('watch');
  await fire('sweep');

  const front = await view('');
  expect(front).toMatch(/^200 .*needs attention.*No good signature.*Last look at the hub.*demo1.*Counted/s);
  const [, run] = new RegExp(`${url}(runs/[^"]+)">See the run`).exec(front);
  for (const [path, text] of [
    ['status', '--stack NAME'],
    ['runs/', 'Compose nightly'],
    [run, 'No good signature'],
    [`composes/?before=${doomed.id}`, second.id],
    [`composes/${doomed.id}/`, 'No good signature'],
    [`${LATEST}/compose/Everything/x86_64/os/Packages/h/`, 'hello-1.2-1.demo1.x86_64.rpm'],
    [`diff?to=${second.id}`, 'Upgraded.*First build'],
    ['search?q=libgreet%2B%2B', 'In 2 of 2 composes'],
    ['search?q=none', 'In 0 of 2 composes'],
    ['setup', 'latest-Demo-1/Everything.repo'],
    [`composes/${doomed.id}/errors.txt`, 'has no signature'],
  ])
    expect.soft(await view(path), path).toMatch(new RegExp(`^200 .*${text}`, 's'));

  for (const path of ['', `composes/${doomed.id}/`]) expect(await view(path, '')).toMatch(/^200 (?!.*signature)/s);
  expect(await view(`composes/${doomed.id}/errors.txt`, '')).toMatch(/^200/);
  for (const path of ['status', run])
    expect((await ask(path, '')).headers.get('www-authenticate')).toBe('Basic realm="koji-mirror"');
});

test('with no public URL, dnf installs from a VPC and the commands still work', async () => {
  const { url, token, outputs, stack, cli, ask, status, install, stored } = await deploy({
    gateway: 'none',
    privateAccess,
  });
  expect([stack.ofType('AWS::Lambda::Url'), url]).toEqual([[], outputs.MirrorPrivateUrl]);
  expect(installedBy(await install(token))).toContain(NVRA);
  expect([
    await status(PACKAGE, ''),
    await status(PACKAGE, token, { headers: { [ENDPOINT_HEADER]: 'vpce-76543210' } }),
  ]).toEqual([401, 403]);
  expect(await wget(url, token)).toEqual({ [`${NVRA}.rpm`]: stored });
  expect(await (await ask('search?q=libgreet%2B%2B')).text()).toContain('In 1 of 1 compose');

  const dest = tempDir();
  expect(await cli('pull', 'latest-Demo-1', dest)).toMatchObject({ status: 0 });
  expect(filesIn(dest)[PACKAGE.slice(LATEST.length + 1)]).toBe(stored);
  expect(await cli('pull', 'latest-Nothing-1', dest)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('koji-mirror/composes/latest-Nothing-1'),
  });
});

test("an IAM URL takes the account's signature, and no token", async () => {
  const { url, operatorEnv: env, status, lambda } = await deploy({ gateway: 'iam' });
  expect(await status('')).toBe(403);
  const signing = [
    '--aws-sigv4',
    'aws:amz:us-east-1:lambda',
    '-u',
    `${env.AWS_ACCESS_KEY_ID}:${env.AWS_SECRET_ACCESS_KEY}`,
  ];
  const { stdout } = await promisify(execFile)('curl', ['-q', '-fsS', '--noproxy', '*', ...signing, url]);
  expect(JSON.parse(stdout).repositories[0].name).toBe('nightly-Everything');
  await vi.waitFor(() =>
    expect(lambda('gateway').entries.at(-1)).toMatchObject({
      message: 'Request',
      consumer: expect.stringContaining('operator'),
    }),
  );
});

test("a compose's package costs one table read, and wget sends S3 no token", async () => {
  const { url, token, calls, digest, stored, addToken, status, cli, advanceClock, lambda } = await deploy({});
  const id = JSON.parse((await cli('status', '--json')).stdout).composes[0].id;
  for (const [path, read] of [
    [PACKAGE, 'BatchGetItem'],
    [PACKAGE.replace('latest-Demo-1', id), 'GetItem'],
  ]) {
    // A compose's record and the secret are read again now and then.
    await vi.waitFor(async () => {
      calls.length = 0;
      expect(await digest(path)).toBe(stored);
      expect(calls.map(({ operation }) => operation)).toEqual([`dynamodb:${read}`, 's3:GetObject']);
    }, 20_000);
  }
  expect(await wget(url, token)).toEqual({ [`${NVRA}.rpm`]: stored });

  const reader = await addToken('reader');
  expect([await status(PACKAGE, reader), await status('koji/packages/a/1/1/noarch/a-1-1.noarch.rpm', reader)]).toEqual([
    200, 403,
  ]);
  await vi.waitFor(() => expect(lambda('gateway').entries.at(-1)).toMatchObject({ consumer: 'reader', status: 403 }));
  await cli('token', 'revoke', 'reader');
  advanceClock(10_000);
  expect(await status(PACKAGE, reader)).toBe(401);
});

test("CloudFront's function gives the same answers in njs, the engine of its runtime", async () => {
  const dir = tempDir();
  const values = {
    [`token:${sha256(Buffer.from('s3:cret'))}`]: '{"name":"ci","scope":"abc"}',
    'latest:latest-D-1': 'D-1',
  };
  const store = `const values = ${JSON.stringify(values)};
    export default { kvs: () => ({ get: (key) => values[key] ? Promise.resolve(values[key]) : Promise.reject(Error()) }) };`;
  const basic = { value: `Basic ${Buffer.from('mirror:s3:cret').toString('base64')}` };
  const requests = [
    ['/composes/latest-D-1//a+b~%5e(é)/', basic, { q: { value: 'c%2B+é' }, all: { value: '' } }],
    [
      '/objects/koji/a+b',
      { value: 'bearer s3:cret' },
      { versionId: { value: 'a%2Bb' }, 'response-content-type': { value: 'text/plain' }, acl: { value: '' } },
    ],
    ['/objects/koji/a', basic, { versionId: { value: 'a' }, 'response-content-type': { value: 'text/html' } }],
    ['/koji/%2e%2e/a', basic],
    ['/koji/%ff', basic],
    ['/', { value: 'Bearer wrong' }],
  ].map(([uri, authorization, querystring = {}]) => ({
    method: 'GET',
    uri,
    querystring,
    headers: { authorization, host: { value: 'h' } },
  }));
  const code = readFileSync(packagePath('dist/infra/viewer-request.js'), 'utf8').replace(
    '"cloudfront"',
    '"cloudfront.js"',
  );
  const calls = `Promise.all(${JSON.stringify(requests)}.map((request) => handler({ request }))).then((all) => console.log(JSON.stringify(all)));`;
  writeFileSync(join(dir, 'cloudfront.js'), store);
  writeFileSync(join(dir, 'main.js'), `${code}var PUBLIC_READ = false;\n${calls}`);
  const { stdout } = await promisify(execFile)('njs', ['-p', dir, join(dir, 'main.js')]);
  const [page, object, ...refused] = JSON.parse(stdout.trim().split('\n').at(-1));
  expect(page.uri).toBe('/composes/latest-D-1/a_2Bb~_5E_28_C3_A9_29/');
  expect(page.headers).toEqual({
    host: { value: 'h' },
    'x-koji-mirror-host': { value: 'h' },
    'x-koji-mirror-path': { value: '/composes/latest-D-1/a%2Bb~%5E%28%C3%A9%29/' },
    'x-koji-mirror-query': { value: 'q=c%2B+%C3%A9&all=' },
    'x-koji-mirror-token': { value: 's3:cret' },
    'x-koji-mirror-scope': { value: 'abc' },
    'x-koji-mirror-latest': { value: 'D-1' },
  });
  expect([object.uri, object.querystring]).toEqual([
    '/koji/a%2Bb',
    { versionId: { value: 'a%2Bb' }, 'response-content-type': { value: 'text%2Fplain' } },
  ]);
  expect(refused.map(({ statusCode }) => statusCode)).toEqual([403, 400, 400, 401]);
});
