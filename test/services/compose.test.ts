import { expect, onTestFinished, test } from 'vitest';
import { sha256 } from '../support/cli.ts';
import { BASE, KEY_FILES, KEYS, LATEST, nightly, only, RESIGNED_BASE, startComposing } from '../support/compose.ts';
import { serveDemo } from '../support/demo.ts';
import { asRoot, dnfSystem, installedBy } from '../support/dnf.ts';
import { listen } from './account/listen.ts';
import { rehearse } from './rehearsal.ts';

const HELLO = ['base-1.0-1.demo1.x86_64', 'hello-1.1-1.demo1.x86_64', expect.stringMatching(/^libgreet\+\+-.*x86_64$/)];

async function installsTheSample(repoFile: string, variables = {}) {
  const { dnf } = dnfSystem(repoFile, variables);
  expect(installedBy(await dnf('install', 'hello'))).toEqual(
    expect.arrayContaining([...HELLO, 'snapshot-2.0~rc1^20260105git-1.demo1.noarch']),
  );
  // oldkey is signed with the second key.
  expect(installedBy(await dnf('install', 'oldkey'))).toEqual(['oldkey-1.0-1.demo1.noarch']);
  expect(installedBy(await dnfSystem(repoFile, variables).dnf('install', '@core'))).toEqual(
    expect.arrayContaining(HELLO),
  );
}

test('dnf installs from a local compose, and refuses a package whose key it lacks', async () => {
  const { compose, text } = await startComposing({ publicKeys: KEYS });
  await compose();
  await installsTheSample(await text(`${LATEST}/Everything.repo`));

  const oneKey = await startComposing({ ...only('oldkey'), publicKeys: [`file://${KEY_FILES[0]}`] });
  await oneKey.compose();
  const { dnf } = dnfSystem(await oneKey.text(`${LATEST}/Everything.repo`));
  expect(await dnf('install', 'oldkey')).toMatchObject({
    ok: false,
    output: expect.stringContaining('GPG check FAILED'),
  });
});

test('dnf with the metadata of an earlier latest installs what was dropped, and needs a refresh for what was signed again', async () => {
  const { compose, text, hub } = await startComposing({
    variants: { Everything: { include: ['base', '[os][ln]*'] } },
    publicKeys: KEYS,
  });
  await compose();
  const { dnf } = dnfSystem(await text(`${LATEST}/Everything.repo`));
  expect(await dnf('makecache')).toMatchObject({ ok: true });
  hub.resign('base-1.0-1.demo1.x86_64', '2c1b0137', RESIGNED_BASE);
  hub.block('demo1-updates', 'oldkey');
  await compose();
  expect(installedBy(await dnf('install', 'oldkey'))).toEqual(['oldkey-1.0-1.demo1.noarch']);
  expect(await dnf('install', 'base')).toMatchObject({ ok: false, output: expect.stringMatching(/checksum|size/i) });
  expect(installedBy(await dnf('--refresh', 'install', 'base'))).toEqual(['base-1.0-1.demo1.x86_64']);
});

test("the demo's commands install hello", async () => {
  const { commands } = await serveDemo();
  expect(installedBy(await asRoot('sh', '-ec', commands.join('\n')))).toContainEqual(
    expect.stringMatching(/^hello-1\.1-/),
  );
});

test('dnf installs from a deployed compose with the token, which outlives re-signing and a doomed successor', async () => {
  const keyServer = await listen();
  onTestFinished(keyServer.close);
  const credentials = new Set();
  keyServer.server.on('request', (req, res) => {
    credentials.add(req.headers.authorization);
    res.end(KEYS[1]);
  });
  const composes = [
    nightly({ publicKeys: [KEY_FILES[0], `${keyServer.url}/key`] }),
    nightly({ name: 'typo', ...only('helo') }),
  ];
  const { cli, hub, outputs, secrets } = await rehearse({ config: { composes } });
  const output = (word: string) => Object.entries(outputs).find(([key]) => key.includes(word))[1];
  const { token } = JSON.parse(secrets.get(output('GatewayToken')));
  const get = (path: string) =>
    fetch(`${output('GatewayUrl')}composes/${path}`, { headers: { authorization: `Bearer ${token}` } });
  const digest = async (path: string) => sha256(Buffer.from(await (await get(path)).arrayBuffer()));

  const first = (await cli('compose', 'nightly', '--json')).json;
  expect(first).toMatchObject({ ok: true, status: 'FINISHED' });
  const repoFile = await (await get(`${LATEST}/Everything.repo`)).text();
  await installsTheSample(repoFile, { koji_mirror_token: token });
  expect([...credentials]).toEqual([undefined]);
  expect(await dnfSystem(repoFile).dnf('makecache')).toMatchObject({
    ok: false,
    output: expect.stringContaining('401'),
  });

  const original = await digest(`${first.id}/${BASE}`);
  hub.resign('base-1.0-1.demo1.x86_64', '2c1b0137', RESIGNED_BASE);
  const second = (await cli('compose', 'nightly', '--json')).json;
  expect(second.changes).toEqual({ since: first.id, added: 0, changed: 1, removed: 0, withOtherFiles: 1 });
  const doomed = (await cli('compose', 'typo', '--json')).json;
  expect(await (await get(`${doomed.id}/errors.txt`)).text()).toContain('includes helo');
  expect([await digest(`${first.id}/${BASE}`), await digest(`${LATEST}/${BASE}`)]).toEqual([
    original,
    sha256(RESIGNED_BASE),
  ]);
  expect(await (await get(`${second.id}/`)).text()).toContain('Other files for base-1.0-1.demo1');
  expect(await cli('verify', first.id, '--json')).toMatchObject({ status: 0, json: { failed: 0 } });
});
