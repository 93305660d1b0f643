import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { runCli, tempDir } from '../support/cli.ts';
import { KEY_FILES } from '../support/compose.ts';
import { testHub } from '../support/local.ts';
import { newKey } from '../support/openpgp.ts';
import { tlsFile } from '../support/upstream.ts';

const KOJI = 'koji:\n  hub: http://127.0.0.1:1/hub\n  topurl: http://127.0.0.1:1/files\n';
const COMPOSE = `composes:
  - name: nightly
    type: nightly
    tag: demo1
    arches: [x86_64]
    release: {name: Demo, short: Demo, version: "1"}
`;

function check(yaml: string, files: Record<string, string> = {}, ...flags: string[]) {
  const cwd = tempDir();
  for (const [name, text] of Object.entries({ 'koji-mirror.yaml': yaml, ...files }))
    writeFileSync(join(cwd, name), text);
  return runCli(['check', ...flags], { cwd }).then((ended) => Object.assign(ended, { cwd }));
}

const keysOf = (remarks) => remarks.map(({ line, message }) => `${line} ${message.split(/:? /)[0]}`);

test('a sound file passes without a request or a mirror', async () => {
  const hub = await testHub({ empty: true });
  const yaml = `koji:
  hub: ${hub.hub}
  topurl: ${hub.topurl}
  certFile: ${tlsFile('client.crt')}
  keyFile: ${tlsFile('client.key')}
${COMPOSE}    comps: ${packagePath('cli/sample/data/comps.xml')}
    publicKeys: [${KEY_FILES[0]}, ${hub.topurl}/key.asc]
    signing: {keyFile: secret.asc}
`;
  const ended = await check(yaml, { 'secret.asc': (await newKey()).privateKey.armor() }, '--local', 'mirror');
  expect(ended).toMatchObject({
    status: 0,
    stdout: 'koji-mirror.yaml is valid for a directory: 1 compose.\n',
  });
  expect([hub.requests, hub.downloads, readdirSync(ended.cwd)]).toEqual([[], [], ['koji-mirror.yaml', 'secret.asc']]);
});

test('mistakes in the schema, in named files and in keys are all given at once, by line', async () => {
  const yaml = `${KOJI}  caFile: text
  certFile: ${tlsFile('client.crt')}
  keyFile: ${tlsFile('server.key')}
  topdir: unmounted
  maxConections: 3
${COMPOSE}    comps: text
    trigger: cron(99 * * * ? *)
    extraFiles: [absent]
    advisories: [text]
    moduleDefaults: [absent.yaml]
    publicKeys: [damaged.asc]
    signing: {keyFile: text}
    variants: {One: {lookaside: ["repo:absent", "external:demo1", "compose:other"]}}
repos:
  - name: base
    url: folder
    arches: [x86_64]
    queryFile: absent
relay:
  url: amqps://127.0.0.1:1
  caFile: absent
`;
  const damaged = '-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nAAAA\n-----END PGP PUBLIC KEY BLOCK-----\n';
  const { status, json } = await check(yaml, { text: 'text\n', 'damaged.asc': damaged }, '--json');
  expect([status, json.ok]).toEqual([2, false]);
  expect(keysOf(json.problems)).toEqual([
    '4 koji.caFile',
    '5 koji.certFile',
    '8 koji.maxConections',
    '15 composes[0].comps',
    '16 composes[0].trigger',
    '17 composes[0].extraFiles[0]',
    '18 composes[0].advisories[0]',
    '19 composes[0].moduleDefaults[0]',
    '20 composes[0].publicKeys[0]',
    '21 composes[0].signing',
    '22 composes[0].variants.One.lookaside',
    '22 composes[0].variants.One.lookaside',
    '27 repos[0].queryFile',
    '28 relay.protocol',
    '30 relay.caFile',
  ]);
  expect(keysOf(json.warnings)).toEqual(['7 koji.topdir', '22 composes[0].variants.One.lookaside', '25 repos[0].url']);
});

test('a stack and a directory each refuse what the other takes', async () => {
  const yaml = `${KOJI}  maxConnections: 2\n  caFile: ${tlsFile('ca.crt')}\n${COMPOSE}    signing: {}\n`;
  const found = async (text: string, ...flags: string[]) => {
    const { json } = await check(text, {}, '--json', ...flags);
    return [json.for, ...keysOf(json.problems)];
  };
  const ofStack = ['stack', '4 koji.maxConnections', '5 koji.caFile'];
  expect(await found(yaml)).toEqual(['directory', '12 composes[0].signing']);
  expect(await found(yaml, '--stack', 'any')).toEqual(ofStack);
  expect(await found(`${yaml}stack: {name: mine}\n`)).toEqual(ofStack);
});

test('a file that is absent or is not YAML is wrong usage', async () => {
  expect(await runCli(['check'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no koji-mirror.yaml here'),
  });
  expect(await check('koji: [\n')).toMatchObject({
    status: 2,
    stdout: expect.stringMatching(/^koji-mirror.yaml:\d: .*\nkoji-mirror.yaml has 1 problem.\n$/),
  });
});
