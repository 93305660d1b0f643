import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loadVolume } from '../../../cli/sample/volume.ts';
import { readPreamble, spliceSignature } from '../../../shared/rpm/splice.ts';
import { expected, RPM_TAGS } from '../../support/sample.ts';
import { cut, HELLO } from './read.ts';

const volume = loadVolume();
const plain = volume.get(HELLO);
const signed = volume.get(HELLO.replace('/x86_64/', '/data/signed/2c1b0137/x86_64/'));
const signature = volume.get(`${HELLO.replace('/x86_64/', '/data/sigcache/2c1b0137/x86_64/')}.sig`);
const page = Buffer.from('<html><body>Please log in</body></html>');
const stream = (bytes, sizes = [1000]) => Readable.from(cut(bytes, sizes));

describe('spliceSignature', () => {
  it("rebuilds each signed copy to the hub's checksum, including those that Koji has not kept", async () => {
    const files = RPM_TAGS.flatMap((tag) => expected(tag).files).filter((file) => file.sigkey);
    expect(files.some((file) => !file.onVolume)).toBe(true);
    for (const { path, sha256 } of files) {
      const source = stream(volume.get(path.replace(/data\/signed\/\w+\//, '')));
      const rebuilt = await buffer(
        spliceSignature(source, volume.get(`${path.replace('/signed/', '/sigcache/')}.sig`)),
      );
      expect(createHash('sha256').update(rebuilt).digest('hex'), path).toBe(sha256);
    }
  });

  it('gives the same bytes for any chunking', async () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1, maxLength: 6 });
    const property = fc.asyncProperty(sizes, async (chunkSizes) =>
      signed.equals(await buffer(spliceSignature(stream(plain, chunkSizes), signature))),
    );
    await fc.assert(property, { seed: 2, numRuns: 100, examples: [[[1]], [[96]], [[112]], [[4504]]] });
  });

  it.each([
    ['HTML page, not a signature header', page],
    ['empty', Buffer.alloc(0)],
    ['not a signature header', plain],
    ['has 4400 bytes, but its signature header declares 4408', signature.subarray(0, -8)],
    ['has 4409 bytes', Buffer.concat([signature, Buffer.alloc(1)])],
  ])('refuses a .sig file with "%s" before it yields, and closes the plain file', async (message, bytes) => {
    const source = stream(plain);
    await expect(spliceSignature(source, bytes).next()).rejects.toThrow(message);
    expect(source.destroyed).toBe(true);
  });

  it.each([
    ['HTML page, not an RPM', page],
    ['ends after 50 bytes', plain.subarray(0, 50)],
    ['ends after 4503 bytes', plain.subarray(0, 4503)],
  ])('refuses a plain file with "%s"', async (message, bytes) => {
    await expect(buffer(spliceSignature(stream(bytes), signature))).rejects.toThrow(message);
  });
});

describe('readPreamble', () => {
  it('finds the main header from the first 112 bytes, and closes the source', async () => {
    let chunks = 0;
    let closed = false;
    async function* source() {
      try {
        for (const chunk of cut(plain, [16])) {
          chunks++;
          yield chunk;
        }
      } finally {
        closed = true;
      }
    }
    expect(await readPreamble(source())).toEqual({ lead: plain.subarray(0, 96), bodyOffset: 4504 });
    expect({ chunks, closed }).toEqual({ chunks: 7, closed: true });
  });

  it('refuses a page and a short file', async () => {
    await expect(readPreamble(stream(page))).rejects.toThrow('HTML page');
    await expect(readPreamble(stream(plain.subarray(0, 111)))).rejects.toThrow('truncated');
  });
});
