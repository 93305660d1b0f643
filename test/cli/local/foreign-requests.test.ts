import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { startGateway } from '../../shared/gateway/served.ts';

const PROXIED = { config: { gateway: { url: 'https://mirror.example.org/koji-mirror' } } };
const MESSAGE = JSON.stringify({ topic: 'org.example.buildsys.tag', body: { tag: 'demo1' } });

/** The status for a request with exactly these lines, which an HTTP client would add to or refuse. */
async function statusOf(url: string, lines: string[], body = ''): Promise<number> {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  socket.write([...lines, `Content-Length: ${body.length}`, 'Connection: close', '', body].join('\r\n'));
  return Number((await text(socket)).split(' ')[1]);
}

test('serve answers to loopback names on any port, and to the host of gateway.url', async () => {
  const [plain, proxied] = [await startGateway(), await startGateway(PROXIED)];
  const cases: [host: string, plain: number, proxied: number][] = [
    ['127.0.0.1', 200, 200],
    ['LocalHost:9000', 200, 200],
    ['[::1]:9000', 200, 200],
    ['mirror.example.org', 403, 200],
    ['mirror.example.org:443', 403, 200],
    ['other.example.org', 403, 403],
    ['localhost.example.org', 403, 403],
    ['127.0.0.1.example.org', 403, 403],
    ['localhost:80@example.org', 403, 403],
    ['localhost\r\nHost: example.org', 403, 403],
    ['', 403, 403],
  ];
  for (const [host, ...statuses] of cases) {
    const lines = ['GET / HTTP/1.1', `Host: ${host}`];
    expect([await statusOf(plain.url, lines), await statusOf(proxied.url, lines)], host).toEqual(statuses);
  }
  expect(await statusOf(plain.url, ['GET / HTTP/1.0'])).toBe(200);
  expect(await statusOf(plain.url, ['GET / HTTP/1.1'])).toBe(400);
  expect(await statusOf(plain.url, ['GET http://example.org/ HTTP/1.1', 'Host: localhost'])).toBe(400);
});

test('serve with no token shows the status only to a client that comes directly', async () => {
  const [plain, proxied] = [await startGateway(), await startGateway(PROXIED)];
  const ask = (url, ...headers) => statusOf(url, ['GET /status HTTP/1.1', 'Host: 127.0.0.1', ...headers]);
  expect([
    await ask(plain.url),
    await ask(plain.url, 'X-Forwarded-For: 192.0.2.1'),
    await ask(plain.url, 'Forwarded: for=192.0.2.1'),
    await ask(proxied.url),
  ]).toEqual([200, 403, 403, 403]);
});

test('a foreign host causes no request to Koji, and is told of gateway.url', async () => {
  const { get, upstreamRequests } = await startGateway();
  const path = 'packages/hello/1.1/1.demo1/src/hello-1.1-1.demo1.src.rpm';
  const reply = await get(path, { headers: { host: 'example.org' } });
  expect(reply).toMatchObject({ status: 403, text: expect.stringContaining('gateway.url') });
  expect(upstreamRequests()).toBe(0);
});

test("serve takes a POST from a program or its own pages, and none from another site's", async () => {
  const { url } = await startGateway(PROXIED);
  const cases: [headers: string[], status: number][] = [
    [[], 202],
    [['Origin: http://localhost:9000', 'Sec-Fetch-Site: same-origin'], 202],
    [['Origin: https://mirror.example.org', 'Sec-Fetch-Site: same-origin'], 202],
    [['Origin: http://mirror.example.org'], 403],
    [['Origin: https://other.example.org'], 403],
    [['Origin: http://localhost:9001'], 403],
    [['Origin: null'], 403],
    [['Sec-Fetch-Site: cross-site'], 403],
    [['Sec-Fetch-Site: same-site'], 403],
  ];
  for (const [headers, status] of cases) {
    const lines = ['POST /events HTTP/1.1', 'Host: localhost:9000', ...headers];
    expect(await statusOf(url, lines, MESSAGE), headers.join()).toBe(status);
  }
  expect(await statusOf(url, ['POST /sign-in HTTP/1.1', 'Host: localhost', 'Origin: null'])).toBe(403);
  // A link on another site still leads to the mirror.
  expect(await statusOf(url, ['GET / HTTP/1.1', 'Host: localhost', 'Sec-Fetch-Site: cross-site'])).toBe(200);
});
