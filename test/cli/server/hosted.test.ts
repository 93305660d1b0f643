import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { get as httpGet, request } from 'node:http';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../../../cli/local/server.ts';
import { keepWatching } from '../../../cli/local/watcher.ts';
import { authorityOf, listenError, parseHost } from '../../../cli/server/address.ts';
import { Counters } from '../../../cli/server/counters.ts';
import { guardsOf } from '../../../cli/server/guards.ts';
import { Health } from '../../../cli/server/health.ts';
import { monitoringOf } from '../../../cli/server/monitoring.ts';
import { prometheusText } from '../../../cli/server/prometheus.ts';
import { addToken } from '../../../shared/gateway/tokens.ts';
import { KEY, MINUTE_MS, watching } from '../../shared/follow/watching.ts';
import { fedoraMessage, tagBuild } from '../../support/builds.ts';
import { nightly, only } from '../../support/compose.ts';
import { startLocal } from '../../support/local.ts';

const RPM = '/koji/packages/hello/1.1/1.demo1/x86_64/hello-1.1-1.demo1.x86_64.rpm';
const BROWSER = { accept: 'text/html' };
const EVENTS_TOKEN = 'a-token-for-the-relay';
const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** A server as `serve --host --watch` starts it, but without the watcher. */
async function host(local, { env = {}, overrides = {}, address = '127.0.0.1' } = {}) {
  const lines = [];
  const telemetry = { log: (_, message, fields) => lines.push({ message, ...fields }), measure() {} };
  const mirror = { ...local.mirror, telemetry };
  const add = (sk, rights = {}) => addToken(mirror.table, { sk, mayFetch: false, createdAtMs: 0, ...rights });
  const [reader, admin] = [await add('reader'), await add('admin', { mayFetch: true, maySeeStatus: true })];
  const health = new Health(mirror, true);
  const hosted = { host: address, ...(await guardsOf(mirror, local.dir, env)) };
  const monitoring = monitoringOf(mirror, local.dir, health, new Counters());
  const server = await startServer(mirror, 0, overrides, { hosted, monitoring });
  onTestFinished(server.close);
  async function ask(path, headers = {}, body = undefined) {
    const method = body === undefined ? 'GET' : 'POST';
    const [reply] = await once(request(server.url, { path, method, headers, agent: false }).end(body), 'response');
    return { status: reply.statusCode, headers: reply.headers, text: await text(reply) };
  }
  async function metrics() {
    const samples = (await ask('/metrics', bearer(admin))).text.matchAll(/^koji_mirror_(.*) (\S+)$/gm);
    return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
  }
  const status = async (...args) => (await ask(...args)).status;
  return { server, mirror, health, lines, reader, admin, ask, status, metrics };
}

const withGateway = async (gateway = {}, options = {}) => host(await startLocal({ config: { gateway } }), options);

describe('access', () => {
  test.each([
    [{}, [401, 401, 401], [200, 403, 403]],
    [{ publicRead: true }, [200, 401, 401], [200, 403, 403]],
    [{ publicRead: true, publicFetch: true }, [200, 200, 401], [200, 200, 403]],
  ])('with %j, reading, fetching and the metrics each need their own right', async (gateway, ofAnyone, ofReader) => {
    const { status, reader, admin } = await withGateway(gateway);
    const statuses = (headers) => Promise.all(['/', RPM, '/metrics'].map((path) => status(path, headers)));
    expect(await statuses({})).toEqual(ofAnyone);
    expect(await statuses(bearer(reader))).toEqual(ofReader);
    expect(await statuses(bearer(admin))).toEqual([200, 200, 200]);
    expect(await status('/healthz')).toBe(200);
  });

  test('a server with no valid token starts only if reading is public', async () => {
    const { mirror } = await startLocal();
    await addToken(mirror.table, { sk: 'old', mayFetch: false, createdAtMs: 0, expiresAtMs: 1 });
    await expect(guardsOf(mirror, 'my mirror', {})).rejects.toThrow("--status --local 'my mirror'");
    const open = { ...mirror, config: { ...mirror.config, gateway: { publicRead: true } } };
    expect((await guardsOf(open, '', {})).access.anonymous).toBe('read');
    await expect(guardsOf(open, '', { KOJI_MIRROR_EVENTS_TOKEN: 'short' })).rejects.toThrow('at least 16');
  });

  test.each([
    [{}, [401, 401, 401]],
    [{ KOJI_MIRROR_EVENTS_TOKEN: EVENTS_TOKEN }, [401, 401, 202]],
  ])('with %j, only the events token posts a message, and it opens nothing else', async (env, statuses) => {
    const { status, admin } = await withGateway({ publicRead: true, publicFetch: true }, { env });
    const post = (headers) => status('/events', headers, fedoraMessage('tag', { tag: 'demo1' }));
    expect(await Promise.all([{}, bearer(admin), bearer(EVENTS_TOKEN)].map(post))).toEqual(statuses);
    expect(await status('/metrics', bearer(EVENTS_TOKEN))).toBe(401);
  });

  test('links follow gateway.url, or else the name and scheme that the client used', async () => {
    const [plain, fixed] = [
      await withGateway({ publicRead: true }),
      await withGateway({ publicRead: true, url: 'https://mirror.test/el' }),
    ];
    const topurl = async ({ ask }, headers) => JSON.parse((await ask('/', headers)).text).topurl;
    expect(await topurl(plain, { host: 'box.test:8080' })).toBe('http://box.test:8080/koji');
    expect(await topurl(plain, { host: '[fd00::1]', 'x-forwarded-proto': 'https' })).toBe('https://[fd00::1]/koji');
    expect(await topurl(fixed, { host: 'box.test' })).toBe('https://mirror.test/el/koji');
  });

  test.each(['a b', 'box.test/$(id)', 'box.test:99999', '[::', 'me@box.test'])('Host %j is refused', async (name) => {
    const { status, lines } = await withGateway();
    expect(await status('/', { ...BROWSER, host: name })).toBe(400);
    expect(lines).toMatchObject([{ message: 'Request', status: 400 }]);
  });
});

describe('signing in', () => {
  const cookieOf = ({ headers }) => headers['set-cookie'][0].split(';')[0];
  const actionOf = ({ text }) => /action="([^"]*)"/.exec(text)[1];

  test('returns to the page that was asked for, also after a wrong token, and never to another site', async () => {
    const { ask, reader } = await withGateway();
    const action = actionOf(await ask('/composes/?q=a%26b&n=2', BROWSER));
    expect(actionOf(await ask(action, BROWSER, 'token=wrong'))).toBe(action);
    const locationOf = async (path) => (await ask(path, BROWSER, `token=${reader}`)).headers.location;
    expect(await locationOf(action)).toBe('/composes/?q=a%26b&n=2');
    for (const next of ['//other.test', '/\\other.test', '/\t/other.test', 'https://other.test', '/a\r\nb: c', '/é'])
      expect(await locationOf(`/sign-in?${new URLSearchParams({ next })}`), next).toBe('/');
    expect(await locationOf(actionOf(await ask('//other.test/', BROWSER)))).toBe('/');
  });

  test('over plain HTTP the cookie is one that a browser keeps, and it does not count over HTTPS', async () => {
    const { ask, status, reader } = await withGateway();
    const plain = { ...BROWSER, host: 'box.test', origin: 'http://box.test' };
    const secure = { ...plain, origin: 'https://box.test', 'x-forwarded-proto': 'https' };
    expect((await ask('/', plain)).text).toContain('not encrypted');
    expect((await ask('/', secure)).text).not.toContain('not encrypted');
    const [first, second] = [
      await ask('/sign-in', plain, `token=${reader}`),
      await ask('/sign-in', secure, `token=${reader}`),
    ];
    expect(first.headers['set-cookie'][0]).not.toMatch(/__Host-|Secure/);
    expect(second.headers['set-cookie'][0]).toMatch(/^__Host-.*; Secure/);
    expect(await status('/', { ...plain, cookie: cookieOf(first) })).toBe(200);
    expect(await status('/', { ...secure, cookie: cookieOf(first) })).toBe(401);
    expect(await status('/', { ...secure, cookie: cookieOf(second) })).toBe(200);
    expect(await status('/sign-in', { ...plain, origin: 'http://other.test' }, `token=${reader}`)).toBe(403);
  });

  test('a browser that bypasses the TLS proxy is told where to sign in', async () => {
    const { ask, reader } = await withGateway({ url: 'https://mirror.test' });
    const reply = await ask('/sign-in', { host: 'box.test', origin: 'http://box.test' }, `token=${reader}`);
    expect(reply).toMatchObject({ status: 403, text: expect.stringContaining('https://mirror.test/') });
  });

  test('a browser whose token may not see the status can sign in again, or out', async () => {
    const { ask, status, reader, admin } = await withGateway();
    const browser = { ...BROWSER, cookie: cookieOf(await ask('/sign-in', BROWSER, `token=${reader}`)) };
    const form = await ask('/metrics', browser);
    expect(form).toMatchObject({ status: 401, text: expect.stringContaining('name="sign-out"') });
    expect((await ask('/sign-in', browser)).text).toContain('signed in as reader');
    const again = await ask(actionOf(form), browser, `token=${admin}`);
    expect(await status(again.headers.location, { cookie: cookieOf(again) })).toBe(200);
    expect((await ask('/sign-in', browser, 'sign-out=')).headers['set-cookie'][0]).toMatch(/^koji-mirror=; Max-Age=0/);
  });
});

describe('addresses', () => {
  test.each(['', ' ', '127.0.0.1:8080', 'http://localhost', '[]', '[localhost]', '*'])(
    '--host %j is refused',
    (text) => {
      expect(() => parseHost(text)).toThrow('is not an address');
    },
  );

  test.each([
    ['EADDRNOTAVAIL', 'box is not an address of this machine'],
    ['ENOTFOUND', 'The name box has no address'],
    ['EADDRINUSE', 'Port 80 is in use'],
    ['EACCES', 'Port 80 cannot be used (EACCES)'],
  ])('%s is explained', (code, words) => {
    expect(listenError(Object.assign(new Error(), { code }), 'box', 80).message).toContain(words);
  });

  const hasIpv6 = Object.values(networkInterfaces()).some((each) => each.some(({ address }) => address === '::1'));
  test.runIf(hasIpv6)('IPv6 goes in brackets, without its zone', async () => {
    const { server, ask, reader } = await withGateway({}, { address: parseHost('[::1]') });
    expect(JSON.parse((await ask('/', bearer(reader))).text).topurl).toBe(`${server.url}/koji`);
    expect(server.url).toMatch(/^http:\/\/\[::1\]:\d+$/);
    expect(authorityOf(parseHost('fe80::1%eth0'), 80)).toBe('[fe80::1]:80');
  });
});

describe('stopping', () => {
  /** Every download stops half way, until it is released. */
  async function slowServer() {
    let release: (value?: unknown) => void;
    const released = new Promise((resolve) => {
      release = resolve;
    });
    onTestFinished(() => release());
    const deliver = async (_, { signal }) => {
      const left = once(signal, 'abort');
      async function* body() {
        yield Buffer.from('first');
        await Promise.race([released, left]);
        yield Buffer.from('last');
      }
      return { status: 200, headers: { 'content-length': '9' }, body: body() };
    };
    const hosted = await withGateway({ publicRead: true, publicFetch: true }, { overrides: { deliver } });
    const [reply] = await once(httpGet(`${hosted.server.url}${RPM}`), 'response');
    return { ...hosted, reply, release };
  }

  test('a download under way finishes, while new connections are refused', async () => {
    const { server, reply, release, ask } = await slowServer();
    const stopped = server.drain(60_000).then(server.close);
    await expect(ask('/healthz')).rejects.toThrow('ECONNREFUSED');
    release();
    expect(await text(reply)).toBe('firstlast');
    await stopped;
  });

  test('so does one whose last bytes wait for a slow client', async () => {
    const body = 'x'.repeat(32e6);
    const deliver = async () => ({ status: 200, headers: {}, body });
    const { server } = await withGateway({ publicRead: true, publicFetch: true }, { overrides: { deliver } });
    const [reply] = await once(httpGet(`${server.url}${RPM}`), 'response');
    const stopped = server.drain(60_000).then(server.close);
    expect((await buffer(reply)).length).toBe(body.length);
    await stopped;
  });

  test('one that outlasts the grace is cut short, which its client sees', async () => {
    const { server, reply, lines } = await slowServer();
    const cut = expect(buffer(reply)).rejects.toThrow('aborted');
    await server.drain(20).then(server.close);
    await cut;
    expect(lines).toContainEqual({ message: 'Cutting requests short', requests: 1 });
  });

  test('requests sent behind one another are answered, and hold nothing up if their client leaves', async () => {
    const { server, lines, release, reply } = await slowServer();
    const send = (last) => {
      const socket = connect(Number(new URL(server.url).port), '127.0.0.1');
      socket.write(`GET ${RPM} HTTP/1.1\r\nHost: a\r\n\r\nGET ${RPM} HTTP/1.1\r\nHost: a\r\n${last}\r\n`);
      return socket;
    };
    const leaving = send('');
    await once(leaving, 'data');
    leaving.destroy();
    const staying = send('Connection: close\r\n');
    await once(staying, 'readable');
    release();
    expect((await text(staying)).match(/firstlast/g)).toHaveLength(2);
    await text(reply);
    await server.drain(10_000);
    expect(lines.map(({ message }) => message)).not.toContain('Cutting requests short');
  });
});

describe('health', () => {
  function passMinutes(minutes) {
    const atMs = performance.now() + minutes * MINUTE_MS;
    vi.spyOn(performance, 'now').mockReturnValue(atMs);
  }

  test('fails with no detail when the table is gone, and logs the cause once', async () => {
    const local = await startLocal();
    const { ask, status, lines } = await host(local);
    rmSync(join(local.dir, 'table/table.sqlite'));
    expect([await ask('/healthz'), await status('/healthz')]).toMatchObject([{ status: 503, text: 'not ok\n' }, 503]);
    expect(lines).toEqual([{ message: 'Not healthy', cause: expect.stringContaining('table.sqlite') }]);
  });

  test('fails when the watcher is silent, could not start, or cannot end a run', async () => {
    const { status, health, mirror } = await withGateway();
    passMinutes(11);
    expect(await status('/healthz')).toBe(503);
    health.beat();
    expect(await status('/healthz')).toBe(200);
    expect(await new Health({ ...mirror, readOnly: 'It is read-only.' }, true).check()).toBe(false);
    mirror.stuck = new Error('The disk is full.');
    expect([await status('/healthz'), await new Health(mirror, false).check()]).toEqual([503, true]);
  });

  test('the watcher beats while Koji is down, but not while its own looks fail', async () => {
    const { mirror, settle, breakHub, clock } = await watching();
    await settle();
    breakHub();
    clock.advance(3 * MINUTE_MS);
    const [stop, beat, log] = [new AbortController(), vi.fn(), vi.spyOn(mirror.telemetry, 'log')];
    const watcher = keepWatching(mirror, 60 * MINUTE_MS, stop.signal, beat);
    onTestFinished(async () => {
      stop.abort();
      await watcher;
    });
    await vi.waitFor(() => expect(beat).toHaveBeenCalled(), 30_000);
    expect(log).toHaveBeenCalledWith('error', 'The hub could not be polled', expect.anything());

    const update = vi.spyOn(mirror.table, 'update').mockRejectedValue(new Error('The disk is full.'));
    clock.advance(60 * MINUTE_MS);
    await vi.waitFor(() => expect(log).toHaveBeenCalledWith('error', 'The disk is full.'), 30_000);
    beat.mockClear();
    const query = vi.spyOn(mirror.table, 'query');
    await vi.waitFor(() => expect(query.mock.calls.filter(([pk]) => pk === 'nudge').length).toBeGreaterThan(1), 30_000);
    expect(beat).not.toHaveBeenCalled();
    update.mockRestore();
    clock.advance(MINUTE_MS);
    await vi.waitFor(() => expect(beat).toHaveBeenCalled(), 30_000);
  });
});

describe('metrics', () => {
  test('show a wait for a signature, and a tag that grows stale while Koji is down', async () => {
    const local = await watching();
    const { metrics } = await host(local);
    const { rpms } = tagBuild(local.hub, 'child', 'late');
    await local.settle();
    const waiting = await metrics();
    expect(waiting['tag_waiting_rpms{tag="child"}']).toBe(1);
    expect(local.clock.now() / 1000 - waiting['tag_waiting_since_timestamp_seconds{tag="child"}']).toBeLessThan(120);

    local.hub.sign(rpms[0], KEY);
    await local.settle();
    await local.settle();
    const fresh = 'tag_fresh_timestamp_seconds{tag="child"}';
    const signed = await metrics();
    expect(Object.keys(signed).join()).not.toContain('waiting_since');
    expect(local.clock.now() / 1000 - signed[fresh]).toBeLessThan(120);
    local.breakHub();
    await local.settle(120 * MINUTE_MS);
    expect(await metrics()).toMatchObject({ [fresh]: signed[fresh], healthy: 1 });
  });

  test('show a compose that failed until one finishes, and count requests by status', async () => {
    const local = await startLocal({ config: { composes: [nightly(only('oldkey'))] } });
    const { metrics, status } = await host(local);
    const [failed, latest] = [
      'compose_failed{compose="nightly"}',
      'compose_latest_timestamp_seconds{compose="nightly"}',
    ];
    await status('/');
    expect(await metrics()).toMatchObject({
      [failed]: 0,
      [latest]: 0,
      run_failed_timestamp_seconds: 0,
      'http_requests_total{code="401"}': 1,
    });
    await local.run({ kind: 'compose', name: 'nightly', event: 1e9 });
    expect(await metrics()).toMatchObject({
      [failed]: 1,
      run_failed_timestamp_seconds: expect.closeTo(Date.now() / 1000, -3),
    });
    await local.run({ kind: 'compose', name: 'nightly' });
    expect(await metrics()).toMatchObject({ [failed]: 0, [latest]: expect.closeTo(Date.now() / 1000, -3) });
  });

  test("a label's value cannot end its line or its quotes", () => {
    expect(prometheusText([['a', 'Help.', [[{ tag: 'x"\\\ny' }, 1]]]])).toContain('\na{tag="x\\"\\\\\\ny"} 1\n');
  });
});
