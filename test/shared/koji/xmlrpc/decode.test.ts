import { readdirSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { KojiFault } from '../../../../shared/koji/errors.ts';
import { decodeCall, ResponseDecoder } from '../../../../shared/koji/xmlrpc/decode.ts';
import { encodeCall, encodeResponse } from '../../../../shared/koji/xmlrpc/encode.ts';
import { XmlRpcError } from '../../../../shared/koji/xmlrpc/errors.ts';
import { MAX_DEPTH, MAX_DOCUMENT_BYTES, MAX_VALUE_BYTES } from '../../../../shared/koji/xmlrpc/limits.ts';

const calls = new URL('../../../fixtures/koji-sample/calls/', import.meta.url);
const recorded = (name) => readFileSync(new URL(`${name}.response.xml`, calls));
const OPENING = '<methodResponse><params><param><value>';
const reply = (xml) => `${OPENING}${xml}</value></param></params></methodResponse>`;

function decode(xml, { sizes = [Number.POSITIVE_INFINITY], onItem = undefined } = {}) {
  const bytes = Buffer.from(xml);
  const decoder = new ResponseDecoder(onItem);
  for (let at = 0, turn = 0; at < bytes.length; turn++) {
    const chunk = bytes.subarray(at, at + sizes[turn % sizes.length]);
    decoder.write(chunk);
    at += chunk.length;
    // Whatever still looks at the chunk would now go wrong.
    chunk.fill(0);
  }
  return decoder.end();
}

describe('recorded replies', () => {
  test('each reads a byte at a time into a value that writes back as the same reply', () => {
    const names = readdirSync(calls).flatMap((name) => /^(?!fault-)(.*)\.response\.xml$/.exec(name)?.[1] ?? []);
    expect(names.length).toBeGreaterThan(60);
    for (const name of names) {
      // JavaScript cannot tell 1.0 from 1.
      const expected = String(recorded(name)).replace(/<double>(\d+)\.0<\/double>/g, '<int>$1</int>');
      expect(encodeResponse(decode(recorded(name), { sizes: [1] })), name).toBe(expected);
    }
  });

  test('a listing has numbers, booleans, nulls and strings', () => {
    expect(decode(recorded('listTaggedRPMS-at-old-event'))[0][0]).toMatchObject({
      arch: 'src',
      buildtime: 1797746661,
      draft: false,
      epoch: null,
      payloadhash: 'd0bd5e4ab91fd9197b430b8fdcb884cd',
    });
  });

  test("a fault is thrown with the hub's code and words", () => {
    const read = () => decode(recorded('fault-unknown-tag'));
    expect(read).toThrow(KojiFault);
    expect(read).toThrow(expect.objectContaining({ code: 1000, message: "No such tagInfo: 'no-such-tag'" }));
  });
});

describe('values', () => {
  test.each([
    ['<i8>9007199254740991</i8>', 2 ** 53 - 1],
    ['<i8>9007199254740993</i8>', 9007199254740993n],
    ['<i8>-9223372036854775808</i8>', -(2n ** 63n)],
    ['<i4> -7 </i4>', -7],
    ['<double>1e-05</double>', 0.00001],
    ['<double>inf</double>', Number.POSITIVE_INFINITY],
    ['<nil />', null],
    ['<string/>', ''],
    [' bare ', ' bare '],
    ['<string>a\r\nb\r\x1b\x00</string>', 'a\r\nb\r\x1b\x00'],
    ['<string>\ufeff\ufffd</string>', '\ufeff\ufffd'],
    ['<string>&amp;lt; &quot;&apos;&#233;&#x1F600;</string>', '&lt; "\'é😀'],
    ['<base64>\naGVs\nbG8=\n</base64>', Buffer.from('hello')],
    ['<dateTime.iso8601>20260101T00:00:00</dateTime.iso8601>', '20260101T00:00:00'],
    ['<array><data/></array>', []],
  ])('reads %j', (xml, value) => {
    expect(decode(reply(xml), { sizes: [1] })).toEqual(value);
  });

  test('a byte order mark and a UTF-8 declaration are accepted', () => {
    expect(decode(`\ufeff<?xml version="1.0" encoding="UTF-8"?>\r\n${reply('x')}\r\n`, { sizes: [1] })).toBe('x');
  });

  test('short strings with the same hash stay apart', () => {
    expect(decode(encodeResponse(['Aa', 'BB', 'Aa']))).toEqual(['Aa', 'BB', 'Aa']);
  });

  test('a member named __proto__ is only a member', () => {
    const value = decode(encodeResponse(JSON.parse('{"__proto__": {"admin": true}}')));
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(Object.entries(value)).toEqual([['__proto__', { admin: true }]]);
  });
});

describe('onItem', () => {
  const onItem = (path, item) => `${path.join('.')}:${item.id}`;

  test('replaces the rows of nested arrays, and leaves the structs inside a row alone', () => {
    const listing = [[{ id: 1, extra: [{ id: 9 }] }, { id: 2 }], [{ id: 3 }], 5, [[], [{ id: 4 }]], { id: 6 }];
    expect(decode(encodeResponse(listing), { onItem })).toEqual([['0:1', '0:2'], ['1:3'], 5, [[], ['3.1:4']], ':6']);
    expect(decode(encodeResponse({ rows: [{ id: 1 }] }), { onItem })).toEqual({ rows: [{ id: 1 }] });
  });

  test('sees a row before the reply has ended', () => {
    const seen = [];
    new ResponseDecoder((_, row) => seen.push(row)).write(Buffer.from(`${OPENING}<array><data><value><struct/>`));
    expect(seen).toEqual([{}]);
  });
});

describe('bad input', () => {
  test.each([
    ['', 'empty'],
    ['Service unavailable', 'out of place'],
    ['<!DOCTYPE html><html>', 'HTML page'],
    [`<!DOCTYPE x [<!ENTITY a "b">]>${reply('&a;')}`, 'not an XML-RPC tag'],
    [`<?xml version='1.0' encoding='latin1'?>${reply('')}`, 'not UTF-8'],
    [Buffer.from(reply('\xe9'), 'latin1'), 'not UTF-8'],
    [reply('&a;'), 'not a character reference'],
    [reply('a & b'), 'not a character reference'],
    [reply('&#xD800;'), 'not a character reference'],
    [reply('&#1114112;'), 'not a character reference'],
    [reply('<int/>'), 'not a valid integer'],
    [reply('<int>0x10</int>'), 'not a valid integer'],
    [reply('<double></double>'), 'not a valid double'],
    [reply('<boolean>2</boolean>'), 'not a valid boolean'],
    [reply('<base64>a*Gk=</base64>'), 'not a valid base64'],
    [reply('<nil>1</nil>'), 'not a valid nil'],
    [reply('nil/>'), 'out of place'],
    [reply('<int>1</int><int>2</int>'), 'out of place'],
    [reply('<int>1</i8>'), 'cannot end'],
    [reply('<struct><member><name>a</name></member></struct>'), 'incomplete'],
    [reply('a') + reply('b'), 'out of place'],
    [`${reply('a')}more`, 'out of place'],
    ['<methodResponse><params/></methodResponse>', '0 results'],
    ['<methodResponse><fault><value>no</value></fault></methodResponse>', 'lacks a code'],
    [encodeCall('echo', [1]), 'out of place'],
    [`<${'a'.repeat(2000)}`, 'not an XML-RPC tag'],
  ])('case %# is refused', (xml, problem) => {
    expect(() => decode(xml)).toThrow(XmlRpcError);
    expect(() => decode(xml)).toThrow(problem);
  });

  test('nesting is read up to the limit and no further', () => {
    const nested = (depth) => reply('<array><data><value>'.repeat(depth) + '</value></data></array>'.repeat(depth));
    expect(decode(nested(MAX_DEPTH)).flat(MAX_DEPTH)).toEqual(['']);
    expect(() => decode(nested(MAX_DEPTH + 1))).toThrow(`limit of ${MAX_DEPTH}`);
  });

  test('a value is refused as soon as it passes the limit', () => {
    const decoder = new ResponseDecoder();
    decoder.write(Buffer.from(OPENING));
    decoder.write(Buffer.alloc(MAX_VALUE_BYTES, 'x'));
    expect(() => decoder.write(Buffer.from('x'))).toThrow(`limit of ${MAX_VALUE_BYTES}`);
  });

  test('a reply is refused as soon as it passes the limit', () => {
    const decoder = new ResponseDecoder();
    decoder.write(Buffer.from(OPENING));
    // Only its length is looked at, which spares the test gigabytes.
    const huge = Object.defineProperty(Buffer.alloc(0), 'length', { value: MAX_DOCUMENT_BYTES });
    expect(() => decoder.write(huge)).toThrow(`limit of ${MAX_DOCUMENT_BYTES}`);
  });
});

describe('properties', () => {
  const runs = { seed: 20, numRuns: 300 };
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: fc.constantFrom(...'<>&;#/\r\n \0aé😀') }));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      text,
      fc.constantFrom(null, true, false),
      fc.maxSafeInteger(),
      fc.bigInt(2n ** 53n, 2n ** 63n - 1n),
      fc.double().filter((number) => !Object.is(number, -0)),
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      { weight: 3, arbitrary: fc.array(tie('value'), { maxLength: 4 }) },
      { weight: 3, arbitrary: fc.dictionary(text, tie('value'), { maxKeys: 4 }) },
    ),
  }));
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });

  test('any value comes back the same, however the reply is split', () => {
    const check = (sent, sizes) => void expect(decode(encodeResponse(sent), { sizes })).toEqual(sent);
    fc.assert(fc.property(value, sizes, check), runs);
  });

  test('any call comes back the same', () => {
    const check = (method, params) => void expect(decodeCall(encodeCall(method, params))).toEqual({ method, params });
    fc.assert(fc.property(text, fc.array(value, { maxLength: 3 }), check), runs);
  });

  test('a reply cut short anywhere is known to be truncated', () => {
    const check = (sent, cut) => {
      const bytes = Buffer.from(encodeResponse(sent).trimEnd());
      expect(() => decode(bytes.subarray(0, cut % bytes.length))).toThrow(
        expect.objectContaining({ kind: 'truncated' }),
      );
    };
    fc.assert(fc.property(value, fc.nat(), check), runs);
  });

  test('a reply that loses a tag, or has one doubled, is refused', () => {
    const check = (sent, pick, copies) => {
      const xml = encodeResponse(sent);
      const tags = [...xml.matchAll(/<\/?\w+>/g)];
      const { 0: tag, index } = tags[pick % tags.length];
      expect(() => decode(xml.slice(0, index) + tag.repeat(copies) + xml.slice(index + tag.length))).toThrow(
        XmlRpcError,
      );
    };
    fc.assert(fc.property(value, fc.nat(), fc.constantFrom(0, 2), check), runs);
  });

  // XML has no checksum, so a changed digit or letter is simply another value.
  test('a changed byte is refused, or changes nothing but the text it is in', () => {
    const check = (sent, pick, byte, sizes) => {
      const original = encodeResponse(sent);
      const bytes = Buffer.from(original);
      bytes[pick % bytes.length] = byte;
      let read = null;
      try {
        read = decode(bytes, { sizes });
      } catch (error) {
        expect(error).toBeInstanceOf(XmlRpcError);
        return;
      }
      const structure = (xml) => xml.match(/<\/?(array|struct|value|string|nil)\b/g);
      expect(structure(encodeResponse(read))).toEqual(structure(original));
    };
    const list = fc.array(fc.oneof(text, fc.integer(), fc.record({ id: fc.nat(), extra: fc.constant(null) })));
    fc.assert(fc.property(list, fc.nat(), fc.nat(255), sizes, check), { ...runs, numRuns: 1000 });
  });
});
