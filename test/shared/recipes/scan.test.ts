import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assemble } from '../../../shared/recipes/assemble.ts';
import { recipeProblem } from '../../../shared/recipes/recipe.ts';
import { scanImage } from '../../../shared/recipes/scan.ts';
import { bodyOffsetOf, LEAD_BYTES, LEAD_MAGIC } from '../../../shared/rpm/layout.ts';
import { sha256 } from '../../support/cli.ts';
import { bytesOf } from '../../support/loopback.ts';
import { makeRpm } from '../../support/make-rpm.ts';

const rpmOf = (name, payload?) => makeRpm({ name, version: '1', release: '1', arch: 'noarch', payload });
const STRANGER = rpmOf('stranger');
const RPMS = [rpmOf('a'), rpmOf('b', LEAD_MAGIC), rpmOf('nesting', rpmOf('a'))];
const BY_DIGEST = new Map(RPMS.map((rpm) => [sha256(rpm), rpm]));
const KNOWN = new Map(
  RPMS.map((rpm) => [
    createHash('md5')
      .update(rpm.subarray(LEAD_BYTES, bodyOffsetOf(rpm)))
      .digest('hex'),
    { sha256: sha256(rpm), sizeBytes: rpm.length },
  ]),
);

const whole = fc.constantFrom(...RPMS);
const filler = fc.oneof(
  fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)),
  fc.constantFrom(1, 3, 4, 96, 112, 130, STRANGER.length).map((length) => STRANGER.subarray(0, length)),
);
const damaged = fc.tuple(whole, fc.nat(), fc.boolean()).map(([rpm, place, cut]) => {
  const copy = Buffer.from(rpm);
  copy[place % rpm.length] ^= 1;
  return cut ? copy.subarray(0, place % rpm.length) : copy;
});
const chunkings = fc.array(fc.oneof(fc.nat(5), fc.nat(4000)), { maxLength: 5 }).map((sizes) => [...sizes, 61]);

/** Scans, checks that the recipe gives the image back, and tells what was found and where reads began. */
async function roundTrip(pieces, sizes) {
  async function* chunks(bytes) {
    for (let at = 0, turn = 0; at < bytes.length; at += sizes[turn++ % sizes.length])
      yield bytes.subarray(at, at + sizes[turn % sizes.length]);
  }
  const image = Buffer.concat(pieces);
  const [packages, reads] = [[], []];
  const open = (offset) => {
    reads.push(offset);
    return chunks(image.subarray(offset));
  };
  const rest = await bytesOf(scanImage(open, KNOWN, packages));
  const recipe = { formatVersion: 1 as const, image: { sizeBytes: image.length, sha256: '' }, packages };
  expect(recipeProblem(recipe, (digest) => BY_DIGEST.get(digest)?.length)).toBeUndefined();
  const built = await bytesOf(assemble(recipe, chunks(rest), (digest) => chunks(BY_DIGEST.get(digest))));
  expect(sha256(built)).toBe(sha256(image));
  expect(packages.reduce((sum, { sizeBytes }) => sum + sizeBytes, rest.length)).toBe(image.length);
  return { packages, reads };
}

test('every whole package is found in one read, however the image is cut into chunks', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(whole, filler)), chunkings, async (pieces, sizes) => {
      const { packages, reads } = await roundTrip(pieces, sizes);
      const offsets = pieces.flatMap((piece, at) =>
        RPMS.includes(piece) ? Buffer.concat(pieces.slice(0, at)).length : [],
      );
      expect([packages.map(({ offset }) => offset), reads]).toEqual([offsets, [0]]);
    }),
    { seed: 1, numRuns: 150 },
  ));

test('an image with cut and altered packages comes back exactly, for one more read a package at most', () =>
  fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(whole, filler, damaged)), chunkings, async (pieces, sizes) => {
      expect((await roundTrip(pieces, sizes)).reads.length).toBeLessThanOrEqual(1 + RPMS.length);
    }),
    { seed: 2, numRuns: 150 },
  ));

test('a package that begins where a cut one should have gone on is found', async () => {
  const cut = RPMS[0].subarray(0, -10);
  expect((await roundTrip([cut, RPMS[1]], [100])).packages).toMatchObject([{ offset: cut.length }]);
});
