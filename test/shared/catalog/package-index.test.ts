import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { IndexRows } from '../../../shared/catalog/package-index.ts';
import {
  damagedPackageIndex,
  PackageIndexReader,
  packageIndexKey,
  writePackageIndex,
} from '../../../shared/catalog/package-index-file.ts';
import { differingRows, findValue, keysAfter } from '../../../shared/catalog/sorted-blocks.ts';
import { isDamage } from '../../../shared/storage/format.ts';
import { startLocal } from '../../support/local.ts';

const rowsOf = (values: Map<string, number>) =>
  [...values.keys()].sort().map((key) => ({ key, value: values.get(key) }));
const indexOf = (values: Map<string, number>) =>
  ({ sources: rowsOf(values), names: [], reasons: [], rules: [] }) as unknown as IndexRows;
const numbered = (count: number) => new Map(Array.from({ length: count }, (_, n) => [`k${n}`, 0]));

async function all<T>(items: AsyncIterable<T>) {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}

async function start() {
  const { mirror, dir } = await startLocal();
  return {
    store: mirror.store,
    fileOf: (id: string) => join(dir, packageIndexKey(id)),
    write: (id: string, values: Map<string, number>, base?: string) =>
      writePackageIndex(mirror.store, id, indexOf(values), base),
    open: async (id: string) => (await new PackageIndexReader(mirror.store).open(id)).sources,
  };
}

test('blocks give the same answers as plain rows, whatever the sizes, the edits and the base', async () => {
  const { write, open } = await start();
  const size = fc.constantFrom(0, 1, 7, 150, 3000);
  const key = fc.nat(3200).map((n) => `k${n}`);
  const edits = fc.array(fc.tuple(key, fc.nat(2)), { maxLength: 40 });
  let run = 0;
  await fc.assert(
    fc.asyncProperty(size, fc.option(size, { freq: 2 }), edits, fc.option(key), async (count, other, changes, from) => {
      const [old, current] = [numbered(count), numbered(other ?? count)];
      for (const [each, value] of changes) value === 0 ? current.delete(each) : current.set(each, value);
      const [a, b, after] = [`a${run}`, `b${run++}`, from ?? ''];
      await write(a, old);
      await write(b, current, run % 2 ? a : undefined);
      const [first, second] = [await open(a), await open(b)];

      const expected = [...new Set([...old.keys(), ...current.keys()])]
        .sort()
        .filter((each) => each > after && old.get(each) !== current.get(each))
        .map((each) => ({ key: each, values: [old.get(each), current.get(each)] }));
      expect(await all(differingRows([first, second], after))).toEqual(expected);
      expect(await all(differingRows([first, second], after, 2))).toEqual(expected);
      expect(await all(differingRows<unknown>([rowsOf(old), second], after))).toEqual(expected);
      expect(await all(keysAfter(second, after))).toEqual([...current.keys()].sort().filter((each) => each > after));
      for (const each of [after, ...changes.map(([changed]) => changed)])
        expect(await findValue(second, each)).toBe(current.get(each));
    }),
    { seed: 1, numRuns: 25 },
  );
});

test('an index stores only what its base lacks, and a retry writes the same bytes', async () => {
  const { write, fileOf } = await start();
  await write('base', numbered(3000));
  const changed = numbered(3000).set('k77', 1);
  const digest = await write('next', changed, 'base');
  expect(statSync(fileOf('next')).size).toBeLessThan(statSync(fileOf('base')).size / 10);
  expect([await write('next', changed, 'base'), await write('again', changed, 'base')]).toEqual([digest, digest]);
  expect(readFileSync(fileOf('again'))).toEqual(readFileSync(fileOf('next')));
});

test("rows are found that were added before the base's only block", async () => {
  const { write, open } = await start();
  // Only some keys can begin a block.
  for (const key of 'klmnopqrst') {
    const keys = ['a', 'b', 'c', key];
    await write(`base-${key}`, new Map([[key, 1]]));
    await write(key, new Map(keys.map((each) => [each, 1])), `base-${key}`);
    const rows = await open(key);
    expect(await Promise.all(keys.map((each) => findValue(rows, each)))).toEqual([1, 1, 1, 1]);
  }
});

test.each([
  ['its head', (bytes: Buffer) => bytes.fill('1', 40, 41)],
  ['a block', (bytes: Buffer) => bytes.fill(0, 2000, 2010)],
  ['its end', (bytes: Buffer) => bytes.subarray(0, 3000)],
  ['all of it', () => Buffer.alloc(0)],
])('damage to %s is found, never read as rows, and not built on', async (_, damage) => {
  const { store, write, open, fileOf } = await start();
  const digest = await write('base', numbered(500));
  const built = await write('built', numbered(501), 'base');
  expect(await damagedPackageIndex(store, 'built', built)).toBeUndefined();
  writeFileSync(fileOf('base'), damage(readFileSync(fileOf('base'))));

  expect(await damagedPackageIndex(store, 'base', digest)).toBe(packageIndexKey('base'));
  expect(await damagedPackageIndex(store, 'built', built)).toBe(packageIndexKey('base'));
  await expect(open('base').then((rows) => all(keysAfter(rows, '')))).rejects.toSatisfy(isDamage);
  await write('later', numbered(502), 'base');
  expect(await all(keysAfter(await open('later'), ''))).toHaveLength(502);
});
