import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loadVolume } from '../../../cli/sample/volume.ts';
import { RpmError } from '../../../shared/rpm/errors.ts';
import { RpmPackage } from '../../../shared/rpm/package.ts';
import { RpmReader } from '../../../shared/rpm/reader.ts';
import { makeRpmHead, payloadChunks } from '../../support/make-rpm.ts';
import { cut, flipped, HELLO, NVRA, read, recordedReply, STRICT, tiny } from './read.ts';

const volume = loadVolume();
const rpms = [...volume].filter(([path]) => path.endsWith('.rpm'));
const hello = volume.get(HELLO);
const seeded = { seed: 2, numRuns: 300 };
const hex = (algorithm, bytes) => createHash(algorithm).update(bytes).digest('hex');

function expectSound(path, bytes) {
  const described = read(bytes, STRICT).package;
  expect(RpmPackage.parse(JSON.parse(JSON.stringify(described))), path).toStrictEqual(described);
  expect(() => read(flipped(bytes, bytes.length - 1), STRICT), path).toThrow(/damaged/);
}

/** The summary, or undefined for an RpmError. Any other exception fails the test. */
function attempt(bytes, options) {
  try {
    return read(bytes, options);
  } catch (error) {
    if (error instanceof RpmError) return undefined;
    throw error;
  }
}

describe('real RPMs', () => {
  it("passes each of the sample's, and describes it in plain JSON", () => {
    expect(rpms.length).toBeGreaterThan(100);
    for (const [path, bytes] of rpms) expectSound(path, bytes);
  });

  const folder = process.env.KOJI_MIRROR_TEST_RPMS;
  it.skipIf(!folder)('passes each one under KOJI_MIRROR_TEST_RPMS', () => {
    const paths = readdirSync(folder, { recursive: true }).filter((path) => path.endsWith('.rpm'));
    expect(paths).not.toHaveLength(0);
    for (const path of paths) expectSound(path, readFileSync(join(folder, path)));
  });

  it("agrees with the hub's payloadhash and other fields, for plain and signed copies", () => {
    const [rows] = recordedReply('listTaggedRPMS-demo1');
    expect(rows.length).toBeGreaterThan(20);
    for (const row of rows) {
      const copies = rpms.filter(([path]) =>
        path.endsWith(`/${row.name}-${row.version}-${row.release}.${row.arch}.rpm`),
      );
      expect(copies).not.toHaveLength(0);
      for (const [, bytes] of copies) {
        const { name, epoch, version, release, arch, buildtime, payloadhash } = row;
        expect(read(bytes, { md5: true })).toMatchObject({
          payloadhash,
          package: {
            name,
            epoch,
            version,
            release,
            buildTimeSeconds: buildtime,
            ...(arch === 'src' ? { kind: arch } : { arch }),
          },
        });
      }
    }
  });

  it("agrees with the hub's sighash for each sigkey", () => {
    const signatures = recordedReply('queryRPMSigs');
    const row = recordedReply('listTaggedRPMS-demo1')[0].find(({ id }) => id === signatures[0].rpm_id);
    const copies = rpms.filter(([path]) => path.endsWith(`/${row.name}-${row.version}-${row.release}.${row.arch}.rpm`));
    expect(
      Object.fromEntries(copies.map(([path, bytes]) => [/signed\/(\w+)/.exec(path)?.[1] ?? '', read(bytes).sighash])),
    ).toEqual(Object.fromEntries(signatures.map(({ sigkey, sighash }) => [sigkey, sighash])));
  });

  it('gives payloadhash only when asked', () => {
    expect(read(hello)).not.toHaveProperty('payloadhash');
    expect(read(hello, { ownDigests: true })).not.toHaveProperty('payloadhash');
  });
});

describe('streaming', () => {
  it('gives the same result for any chunking, and neither keeps nor changes a chunk', () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 3000 }), { minLength: 1, maxLength: 8 });
    const property = fc.property(fc.constantFrom(...rpms), sizes, ([, bytes], chunkSizes) => {
      const reader = new RpmReader(STRICT);
      for (const chunk of cut(bytes, [0, ...chunkSizes])) {
        const reused = Buffer.from(chunk);
        reader.write(reused);
        if (!reused.equals(chunk)) return false;
        reused.fill(0xaa);
      }
      expect(reader.end()).toEqual(read(bytes, STRICT));
    });
    fc.assert(property, { ...seeded, numRuns: 100, examples: [[[HELLO, hello], [1]]] });
  });

  it('verifies a payload of many chunks', () => {
    const spec = { ...NVRA, payloadBytes: 3_000_001 };
    const reader = new RpmReader(STRICT);
    for (const chunk of [makeRpmHead(spec), ...payloadChunks(spec)]) reader.write(chunk);
    expect(reader.end()).toEqual(read(tiny(spec), STRICT));
    expect(Buffer.concat([...payloadChunks(spec, 2_999_000)])).toEqual(tiny(spec).subarray(-1001));
  });

  it('keeps failing after a failed write', () => {
    const reader = new RpmReader(STRICT);
    expect(() => reader.write(flipped(hello, 7000))).toThrow(/sha256 of its main header/);
    expect(() => reader.write(hello)).toThrow(/sha256 of its main header/);
    expect(() => reader.end()).toThrow(/sha256 of its main header/);
  });
});

describe('own digests', () => {
  const payload = Buffer.from('the payload');
  const none = { 269: undefined, 273: undefined, 1000: undefined, 1004: undefined };
  const noPayloadDigest = { 5092: undefined, 5093: undefined };
  const wrong = ['string', ['00']];

  function v6(tags = {}) {
    const spec = {
      payload,
      tags: {
        5093: undefined,
        5112: ['int64', [payload.length]],
        5121: ['string', [hex('sha512', payload)]],
        5123: ['string', [hex('sha3-256', payload)]],
        ...tags,
      },
    };
    const header = tiny(spec).subarray(
      read(tiny({ ...spec, payload: Buffer.alloc(99) })).package.headerStart,
      -payload.length,
    );
    const digests = { 273: ['string', [hex('sha256', header)]], 279: ['string', [hex('sha3-256', header)]] };
    const bytes = tiny({ ...spec, signatureTags: { ...none, 1007: undefined, ...digests } });
    return bytes.fill(4, 4, 5);
  }

  it.each([
    ['v6', v6()],
    ['old v4', tiny({ tags: noPayloadDigest, signatureTags: { 273: undefined } })],
    ['v4 without MD5 or SHA-1', tiny({ signatureTags: { 269: undefined, 1004: undefined } })],
    [
      'a SHA-512 payload digest in v4',
      tiny({ payload, tags: { 5092: ['strings', [hex('sha512', payload)]], 5093: ['int32', [10]] } }),
    ],
  ])('verify %s', (label, bytes) => expectSound(label, bytes));

  it.each([
    ['sha1 of its main header', tiny({ signatureTags: { 269: wrong } })],
    ['sha256 of its main header', tiny({ signatureTags: { 273: wrong } })],
    ['sha3-256 of its main header', tiny({ signatureTags: { 279: wrong } })],
    ['md5 of its main header and payload', tiny({ signatureTags: { 1004: ['binary', [Buffer.alloc(16)]] } })],
    ['sha256 of its payload', tiny({ tags: { 5092: wrong } })],
    ['sha512 of its payload', v6({ 5121: wrong })],
    ['sha3-256 of its payload', v6({ 5123: wrong })],
    ['longer than', v6({ 5112: ['int64', [payload.length - 1]] })],
    ['longer than', tiny({ signatureTags: { 270: ['int64', [5]] } })],
    ['longer than', Buffer.concat([hello, Buffer.alloc(1)])],
    ['unknown algorithm 77', tiny({ tags: { 5093: ['int32', [77]] } })],
    ['no digest of its main header', tiny({ signatureTags: none })],
    ['no digest of its payload', tiny({ tags: noPayloadDigest, signatureTags: { 1004: undefined } })],
    ['name different packages', flipped(hello, 12)],
    ['whether it is a source package', flipped(hello, 7)],
    ['reserved bytes are not zero', flipped(hello, 90)],
    ['reserved space is not zero', flipped(hello, 3000)],
    ['padding or reserved space is not zero', flipped(hello, 4503)],
    ['region trailer is wrong', flipped(hello, 4499)],
  ])('refuse an RPM with "%s", only when asked', (message, bytes) => {
    expect(() => read(bytes, { ownDigests: true })).toThrow(message);
    expect(read(bytes).package.version).toMatch(/^1/);
  });

  it('catch a change to any byte of the main header or payload, and to nearly all of the rest', () => {
    const { headerStart } = read(hello).package;
    const missed = [...hello.keys()].filter((at) => attempt(flipped(hello, at, 1 << (at % 8)), STRICT));
    expect(missed.filter((at) => at >= headerStart)).toEqual([]);
    // The lead's arch and OS, the archive size, and parts of the signature header's index.
    expect(missed.length).toBeLessThan(50);
  });
});

describe('bad input', () => {
  it.each(['<!DOCTYPE html><title>Log in</title>', `\uFEFF\r\n <HTML lang="en">${'x'.repeat(500)}`, '<h1>Oops</h1>'])(
    'calls an HTML page one (%#)',
    (page) => expect(() => read(Buffer.from(page))).toThrow(/looks like an HTML page, not an RPM/),
  );

  it('says what else it was given', () => {
    expect(() => read(Buffer.alloc(0))).toThrow('this is empty, not an RPM');
    expect(() => read(Buffer.from('1f8b08', 'hex'))).toThrow('not an RPM: it starts with the bytes 1f8b08');
  });

  it('reports a cut at any byte as truncation', () => {
    const bytes = tiny();
    for (let length = 1; length < bytes.length; length++) {
      expect(() => read(bytes.subarray(0, length))).toThrow(`truncated: it ends after ${length} bytes`);
    }
  });

  const headerStart = read(hello).package.headerStart;
  it.each([
    [96 + 12, 2 ** 32 - 1, /signature header declares \d+ bytes, over the limit/],
    [96 + 8, 2 ** 16, /signature header declares 65536 entries/],
    [headerStart + 12, 2 ** 29, /main header declares \d+ bytes, over the limit/],
    [headerStart + 8, 0, /main header declares 0 entries/],
  ])('refuses a bad length at byte %i as soon as it arrives', (at, value, message) => {
    const bytes = Buffer.from(hello.subarray(0, at + 8));
    bytes.writeUInt32BE(value, at);
    expect(() => new RpmReader().write(bytes)).toThrow(message);
  });

  const nameEntry = headerStart + 16 * 3;
  it.each([
    [nameEntry + 4, 12, 'tag 1000 has the unknown type 12'],
    [nameEntry + 4, 2, 'tag 1000 does not hold text'],
    [nameEntry + 8, 0, 'overlaps another'],
    [nameEntry + 8, 2 ** 32 - 1, 'runs past the end'],
    [nameEntry + 12, 2, 'tag 1000 has a count of 2'],
    [nameEntry - 4, 2 ** 20, 'tag 100 has 1048576 items, over the limit'],
    [nameEntry + 16 + 8, 4, 'tag 1000 has a string with no end'],
  ])('refuses a bad index entry (%#)', (at, value, message) => {
    const bytes = Buffer.from(hello);
    bytes.writeUInt32BE(value, at);
    expect(() => read(bytes)).toThrow(message);
  });

  it('answers any damage with RpmError or a package that fits the schema', () => {
    const edit = fc.tuple(fc.nat(), fc.oneof(fc.nat(12), fc.nat(255)));
    const property = fc.property(
      fc.constantFrom(...rpms),
      fc.array(edit, { minLength: 1, maxLength: 4 }),
      ([, rpm], edits) => {
        const { headerStart: start, headerEnd: end } = read(rpm).package;
        const bytes = Buffer.from(rpm);
        // Skips the reserved space, which is most of a small RPM.
        for (const [at, value] of edits) bytes[at % 5 ? start + (at % (end - start)) : at % 400] = value;
        const summary = attempt(bytes, {});
        if (summary) RpmPackage.parse(summary.package);
        if (attempt(bytes, STRICT)) expect(bytes.subarray(start).equals(rpm.subarray(start))).toBe(true);
      },
    );
    fc.assert(property, { ...seeded, numRuns: 2000 });
  });
});
