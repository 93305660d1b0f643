import { expect, test } from 'vitest';
import { proxyFor } from '../../../../shared/koji/http/proxy.ts';

const proxyOf = (url, env) => proxyFor(new URL(url), env)?.origin;

test.each([
  ['https://koji.test', { HTTPS_PROXY: 'http://a.test:1', HTTP_PROXY: 'http://b.test' }, 'http://a.test:1'],
  ['http://koji.test', { HTTPS_PROXY: 'http://a.test:1', HTTP_PROXY: 'http://b.test' }, 'http://b.test'],
  ['https://koji.test', { https_proxy: 'c.test:3128', HTTPS_PROXY: 'http://a.test' }, 'http://c.test:3128'],
  ['https://koji.test', { https_proxy: '', HTTPS_PROXY: 'http://a.test' }, undefined],
  ['https://koji.test', { http_proxy: 'http://b.test' }, undefined],
  ['http://localhost:8080', { http_proxy: 'http://b.test' }, undefined],
  ['http://127.0.0.1:8080', { http_proxy: 'http://b.test' }, undefined],
  ['http://[::1]:8080', { http_proxy: 'http://b.test' }, undefined],
])('%s with %j goes through %s', (url, env, proxy) => {
  expect(proxyOf(url, env)).toBe(proxy);
});

test.each([
  ['*', 'koji.test', true],
  ['other.test, KOJI.test', 'hub.koji.test', true],
  ['.koji.test', 'koji.test', true],
  ['*.koji.test', 'hub.koji.test', true],
  ['koji.test', 'notkoji.test', false],
  ['koji.test:443', 'koji.test', true],
  ['koji.test:443', 'koji.test:8443', false],
  ['192.0.2.0/24', '192.0.2.9', true],
  ['192.0.2.0/29,192.0.2.0/99,2.9', '192.0.2.9', false],
  ['2001:db8::/32', '[2001:db8::1]', true],
  ['[2001:db8::1]:443', '[2001:db8::1]', true],
])('NO_PROXY=%s exempts %s: %s', (list, host, exempt) => {
  for (const name of ['no_proxy', 'NO_PROXY']) {
    expect(proxyOf(`https://${host}`, { https_proxy: 'proxy.test', [name]: list }) === undefined).toBe(exempt);
  }
});

test('an unusable proxy is named by its variable, not by its value', () => {
  expect(() => proxyOf('https://koji.test', { HTTPS_PROXY: 'socks5://me:secret@proxy.test' })).toThrow(
    /^HTTPS_PROXY must be an http:\/\/ or https:\/\/ URL\.$/,
  );
});
