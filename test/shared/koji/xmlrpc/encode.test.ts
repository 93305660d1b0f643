import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { decodeCall } from '../../../../shared/koji/xmlrpc/decode.ts';
import { encodeCall, encodeFault, encodeResponse } from '../../../../shared/koji/xmlrpc/encode.ts';

const calls = new URL('../../../fixtures/koji-sample/calls/', import.meta.url);
const recorded = (name) => readFileSync(new URL(name, calls), 'utf8');

test("writes every recorded request byte for byte as Koji's own client did", () => {
  const requests = readdirSync(calls).filter((name) => name.endsWith('.request.xml'));
  expect(requests.length).toBeGreaterThan(60);
  for (const xml of requests.map(recorded)) {
    const { method, params } = decodeCall(xml);
    expect(encodeCall(method, params)).toBe(xml);
  }
});

test('writes a fault as the hub does', () => {
  expect(encodeFault(1000, "No such tagInfo: 'no-such-tag'")).toBe(recorded('fault-unknown-tag.response.xml'));
});

test.each([
  [2 ** 31 - 1, '<int>2147483647</int>'],
  [-(2 ** 31), '<int>-2147483648</int>'],
  [2 ** 31, '<i8>2147483648</i8>'],
  [-(2 ** 31) - 1, '<i8>-2147483649</i8>'],
  [2n ** 63n - 1n, '<i8>9223372036854775807</i8>'],
  [1.5, '<double>1.5</double>'],
  [Number.NEGATIVE_INFINITY, '<double>-inf</double>'],
  [undefined, '<nil/>'],
  ['a<&>\r\n', '<string>a&lt;&amp;&gt;&#13;\n</string>'],
  [Buffer.from('hi'), '<base64>\naGk=\n</base64>'],
  [{ gone: undefined }, '<struct>\n</struct>'],
])('writes %o as %j', (value, xml) => {
  expect(encodeResponse(value)).toContain(`<param>\n<value>${xml}</value>`);
});

test('refuses what it cannot carry instead of sending something else', () => {
  const circular = [];
  circular.push(circular);
  expect(() => encodeResponse(circular)).toThrow('circular');
  expect(() => encodeResponse(new Set([1]))).toThrow('cannot carry [object Set]');
  expect(() => encodeResponse(() => 1)).toThrow('cannot carry a function');
  expect(() => encodeResponse(2n ** 63n)).toThrow('does not fit');
});
