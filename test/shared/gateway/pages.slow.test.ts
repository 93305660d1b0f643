import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { updateCompose } from '../../../shared/catalog/composes.ts';
import { accessOf } from '../../../shared/gateway/access.ts';
import { html } from '../../../shared/gateway/html.ts';
import { addToken, tokenFinder } from '../../../shared/gateway/tokens.ts';
import { addBuild } from '../../support/busy-mirror.ts';
import { filesIn, tempDir } from '../../support/cli.ts';
import { hrefsIn, nightly } from '../../support/compose.ts';
import { startLocal, testHub } from '../../support/local.ts';
import { addManyComposes } from '../../support/many-composes.ts';
import { BROWSER, serve, startGateway, viewer } from './served.ts';

/** Two products from two tags, each composed twice, behind tokens. */
async function twoProducts(settings = {}) {
  const hub = await testHub({ empty: true });
  const entry = (name: string) => nightly({ name, tag: name, release: { name, short: name, version: '1' } });
  const local = await startLocal({ hub, config: { composes: [entry('open'), entry('secret')] } });
  const compose = async (name: string) => (await local.run({ kind: 'compose', name })).compose;
  const ids = { open: [], secret: [] };
  for (const name of ['open', 'secret']) hub.createTag(name);
  for (const release of [1, 2]) {
    for (const name of ['open', 'secret']) {
      addBuild(hub, name, `lib${name}`, release);
      ids[name].push(await compose(name));
    }
  }
  const { table, now } = local.mirror;
  const add = (sk: string, scope = {}) => addToken(table, { sk, mayFetch: false, createdAtMs: now(), ...scope });
  const tokens = {
    partner: await add('partner', { composes: ['open'] }),
    reader: await add('reader'),
    operator: await add('operator', { maySeeStatus: true }),
  };
  const { ask } = await serve(local.mirror, {
    access: accessOf(settings, async () => ['own'], tokenFinder(table, now)),
  });
  return { ...local, ids, tokens, compose, ask, view: viewer(ask) };
}

test('text cannot become markup, hide, or turn what follows it around', () => {
  expect(html`${'a\u202eb\u001b[0m\u0000\u200b\u2066\r\n\tשלום 👩‍💻'}${false}${undefined}${[0, ['<']]}`.markup).toBe(
    'a\\u202eb\\u001b[0m\\u0000\\u200b\\u2066\n\tשלום 👩‍💻0&#60;',
  );
});

test('a token for one compose learns nothing of another, from any page', async () => {
  const { view, ids, tokens } = await twoProducts();
  const paths = ['/', '/composes/', '/setup', '/diff', '/search?q=lib', '/search?q=libopen'];
  for (const path of paths) {
    expect((await view(path, tokens.reader)).text, path).toContain('secret');
    expect(await view(path, tokens.partner), path).toMatchObject({
      status: 200,
      text: expect.not.stringContaining('secret'),
    });
  }
  expect((await view('/diff', tokens.partner)).words).toMatch(
    /Upgraded 1 libopen 3.7-1.demo2 → 3.7-2.demo2.*Fix a crash/,
  );
  expect((await view('/search?q=libsecret', tokens.partner)).words).toContain('In 0 of 2 composes');

  // One that is closed to it gets the very answer of one that does not exist.
  for (const name of [ids.secret[0], 'latest-secret-1']) {
    for (const query of [
      `/diff?from=${ids.open[0]}&to=`,
      '/diff?from=',
      '/search?q=libsecret&in=',
      '/composes/?before=',
    ]) {
      const [closed, absent] = [
        await view(query + name, tokens.partner),
        await view(`${query}none-such`, tokens.partner),
      ];
      expect([closed.status, closed.text.replaceAll(name, 'none-such')], query).toEqual([404, absent.text]);
    }
  }
});

test('where anyone may read, tags, runs, failures and storage still need a token for the status', async () => {
  const { view, ask, hub, mirror, ids, tokens, compose } = await twoProducts({ publicRead: true, publicFetch: true });
  addBuild(hub, 'open', 'unsigned-one', 1, { signed: false });
  const doomed = await compose('open');
  const registration = { state: 'failed', error: 'getaddrinfo ENOTFOUND hub.internal' };
  await updateCompose(mirror.table, ids.open[1], { set: { register: true, registration } });
  const { run } = JSON.parse((await ask('/')).text).composes[0];

  for (const token of [undefined, tokens.reader, tokens.partner]) {
    for (const path of ['/status', '/runs/', `/runs/${run}`, '/runs/none'])
      expect(await view(path, token)).toMatchObject({ status: 401, text: expect.stringContaining('name="token"') });
    for (const path of ['/', '/composes/', `/composes/${doomed}/`, `/composes/${ids.open[1]}/`]) {
      const { status, text, words } = await view(path, token);
      expect([status, words]).toEqual([200, expect.not.stringMatching(/unsigned-one|hub\.internal|Storage/)]);
      expect(text).toContain('Sign in for status');
    }
  }
  const { composes } = JSON.parse((await ask('/')).text);
  expect(composes.find(({ id }) => id === ids.open[1]).registration).toMatchObject({
    state: 'failed',
    error: expect.not.stringContaining('hub.internal'),
  });
  // It is a file of the compose, which scripts read as they do STATUS.
  expect((await view(`/composes/${doomed}/errors.txt`)).status).toBe(200);

  for (const token of ['own', tokens.operator]) {
    for (const path of ['/', '/status', `/runs/${run}`, `/composes/${doomed}/`]) {
      const { words, headers } = await view(path, token);
      expect([words, headers['cache-control']]).toEqual([expect.stringContaining('unsigned-one'), 'private, no-store']);
    }
  }
});

test('what cannot be compared or searched for is named, and the form stays', async () => {
  const { view, hub, ids, compose } = await twoProducts();
  addBuild(hub, 'open', 'unsigned-one', 1, { signed: false });
  const doomed = await compose('open');
  for (const [path, status, words] of [
    [`/diff?from=${ids.open[0]}&to=${doomed}`, 404, `${doomed} failed, and has no packages`],
    [`/diff?from=latest-${'x'.repeat(3000)}`, 404, 'There is no compose latest-x'],
    [`/diff?to=${ids.open[0]}`, 200, 'Name two composes'],
    [`/diff?from=latest-open-1&to=${ids.open[1]}`, 200, 'They have the same packages'],
    [`/diff?from=${ids.open[1]}&to=${ids.secret[0]}`, 200, 'Added 1 libsecret'],
    [`/diff?to=${ids.open[1]}&after=%ff%00~`, 200, 'no more differences'],
    [`/search?q=${'x'.repeat(3000)}`, 400, 'too long'],
    ['/search?q=%20', 200, 'Type the name'],
    ['/search?q=%ff%00__proto__&after=%00', 200, 'Package name'],
    [`/search?q=+libopen+&in=${ids.open[0]}`, 200, 'In 1 of 1 compose searched'],
  ]) {
    expect.soft(await view(path, 'own'), path.slice(0, 80)).toMatchObject({
      status,
      words: expect.stringContaining(words),
      text: expect.stringContaining('<button>'),
    });
  }
  for (const path of ['/search/x', '/runs/none', '/runs/a/b']) expect((await view(path, 'own')).status).toBe(404);
});

test('the links of a list lead through all its pages: composes, differences, and composes searched', async () => {
  const { mirror, ask, url } = await startGateway();
  const composes = await addManyComposes(mirror, { packages: 400, composes: 40 });
  const gather = async (first: string, next: string, pattern: RegExp) => {
    const pages = [];
    for (let path = first; path; ) {
      const { text } = await viewer(ask)(path);
      pages.push([...text.matchAll(pattern)].map(([, found]) => found));
      path = new RegExp(`href="${url}([^"]+)">${next}`).exec(text)?.[1].replaceAll('&#38;', '&');
    }
    return pages;
  };
  const newestFirst = composes.map(({ id }) => id).reverse();
  const ROW = /<th scope="row"><div><a[^>]*>(Many[^<]+)/g;
  const listed = await gather('/composes/', 'Older composes', ROW);
  expect([listed.length, listed.flat()]).toEqual([3, newestFirst]);
  expect((await gather('/search?q=x', 'Search older composes', ROW)).flat()).toEqual(newestFirst);
  const differences = await gather(`/diff?from=${composes[0].id}`, 'Next differences', /search\?q=([^"]+)/g);
  expect([differences.length > 1, differences.flat().length, new Set(differences.flat()).size]).toEqual([true, 45, 45]);
  // A script that reads the list gets all of it.
  expect([...(await ask('/composes/')).text.matchAll(ROW)]).toHaveLength(40);
});

test('a browser gets the start of a long directory, and wget every file', async () => {
  const hub = await testHub({ empty: true });
  hub.createTag('many');
  for (let n = 10; n < 40; n++) addBuild(hub, 'many', `a,{"name":${n}`, 1);
  const { run, ask, url } = await startGateway({ hub, config: { composes: [nightly({ tag: 'many' })] } });
  const { compose: id } = await run({ kind: 'compose', name: 'nightly' });
  const directory = `/composes/${id}/compose/Everything/x86_64/os/Packages/a/`;
  const rpms = async (path: string, headers: object) =>
    hrefsIn((await ask(path, { headers })).text).filter((href) => href.endsWith('.rpm'));
  const all = await rpms(directory, {});
  expect(all).toHaveLength(60);
  expect(await rpms(directory, BROWSER)).toEqual(all.slice(0, 50));
  expect(await rpms(`${directory}?all`, BROWSER)).toEqual(all);
  for (const agent of ['wget2/2.1.0', 'Java/17.0.2', 'curl/8.5.0'])
    expect(await rpms(directory, { accept: 'text/html,*/*', 'user-agent': agent })).toEqual(all);

  const cwd = tempDir();
  const flags = ['--no-config', '--no-proxy', '-q', '-r', '-l', 'inf', '-np', '-nH', '--cut-dirs=2'];
  await promisify(execFile)('wget', [...flags, `${url}/composes/${id}/`], { cwd });
  const { files } = JSON.parse((await ask(`/composes/${id}/compose/metadata/manifest.json`)).text);
  expect(filesIn(cwd)).toMatchObject(Object.fromEntries(files.map(({ path, sha256 }) => [path, sha256])));
  expect(Object.keys(filesIn(cwd)).filter((path) => path.includes('?'))).toEqual([]);
});
