// What every table does. DynamoDB Local is the judge: test/services/table.test.ts runs this on it.
import { expect, test } from 'vitest';
import {
  above,
  absent,
  all,
  below,
  type Condition,
  either,
  equals,
  exists,
  fewer,
  lacks,
} from '../../../shared/storage/conditions.ts';
import type { Change, Item, Key, Table } from '../../../shared/storage/table.ts';

const KEY = { pk: 'item', sk: '-' };
const ITEM = {
  ...KEY,
  name: 'a',
  count: 2,
  flag: false,
  nothing: null,
  map: { inner: { size: 1 } },
  names: new Set(['a', 'b']),
  ids: new Set([1, 2]),
};
const [YES, NO] = [exists('name'), exists('other')];

/** Each with whether it holds for ITEM, and where there is no item. */
const CONDITIONS: [Condition, boolean, boolean][] = [
  [exists('pk'), true, false],
  [exists('flag'), true, false],
  [exists('nothing'), true, false],
  [exists('map.inner.size'), true, false],
  [exists('map.other.size'), false, false],
  [exists('name.length'), false, false],
  [exists('names.size'), false, false],
  [exists('nothing.size'), false, false],
  [exists('map.constructor'), false, false],
  [absent('pk'), false, true],
  [absent('other'), true, true],
  [equals('name', 'a'), true, false],
  [equals('name', 'A'), false, false],
  [equals('count', '2'), false, false],
  [equals('flag', false), true, false],
  [equals('flag', 0), false, false],
  [equals('other', undefined), true, true],
  [equals('map.inner.size', 1), true, false],
  [below('count', 10), true, false],
  [below('count', 2), false, false],
  [below('nothing', 1), false, false],
  [above('count', 1.5), true, false],
  [above('count', 2), false, false],
  [above('name', 0), false, false],
  [lacks('names', 'a'), false, true],
  [lacks('names', 'c'), true, true],
  [lacks('ids', 1), false, true],
  [lacks('ids', '1'), true, true],
  [fewer('ids', 3), true, false],
  [fewer('ids', 2), false, false],
  [all(YES, undefined, YES), true, false],
  [all(YES, NO), false, false],
  [either(NO, YES), true, false],
  [all(NO, either(NO, YES)), false, false],
  [all(all(either(YES, NO)), NO), false, false],
  [either(all(either(all(NO, YES))), absent('pk')), false, true],
];

/** Each with the attributes of ITEM that it changes. */
const CHANGES: [string, Change, Item][] = [
  ['nothing', {}, {}],
  ['sets', { set: { name: '', other: [1, { a: null }] } }, { name: '', other: [1, { a: null }] }],
  ['replaces a whole map or set', { set: { map: {}, ids: new Set([3]) } }, { map: {}, ids: new Set([3]) }],
  ['removes', { set: { name: undefined, other: undefined } }, { name: undefined }],
  ['leaves undefined out of a map', { set: { map: { a: 1, b: undefined } } }, { map: { a: 1 } }],
  ['counts', { add: { count: -3, other: 4, name: undefined } }, { count: -1, other: 4 }],
  [
    'adds to sets',
    { add: { names: new Set(['b', 'c']), other: new Set([1]) } },
    { names: new Set(['a', 'b', 'c']), other: new Set([1]) },
  ],
];

/** By their UTF-8. JavaScript would put the last two the other way round. */
const IN_ORDER = [' ', '10', '9', 'A', 'a', 'a\n', 'a"', 'a/b', 'a\\', 'ab', '~', 'é', '日本', '\uff5e', '😀'];

export async function scanAll(table: Table): Promise<Item[]> {
  const items: Item[] = [];
  let after: Key | undefined;
  do {
    const page = await table.scan(after);
    items.push(...page.items);
    after = page.next;
  } while (after);
  return items;
}

async function sortKeysOf(items: AsyncIterable<Item>): Promise<unknown[]> {
  const keys = [];
  for await (const { sk } of items) keys.push(sk);
  return keys;
}

/** `newTable` gives two clients of one empty table. */
export function tableContract(newTable: () => Promise<[Table, Table]>) {
  test('an item comes back as it was put, with the format version, and replaces all of the one before', async () => {
    const [table, other] = await newTable();
    expect(await table.get(KEY)).toBeUndefined();
    const item = { ...ITEM, text: 'é\n\0"\\\u2028😀', large: Number.MAX_SAFE_INTEGER, small: -0.125, list: [[], {}] };
    await table.put({ ...item, dropped: undefined });
    expect(await other.get(KEY)).toStrictEqual({ v: 1, ...item });
    await other.put(KEY);
    expect(await table.get(KEY)).toStrictEqual({ v: 1, ...KEY });
    expect([await table.delete(KEY), await table.delete(KEY), await other.get(KEY)]).toEqual([true, true, undefined]);
  });

  test.each(['put', 'update', 'delete'] as const)('%s is done only if its condition holds', async (verb) => {
    const [table] = await newTable();
    const write = {
      put: (condition: Condition) => table.put({ ...KEY, written: true }, condition),
      update: (condition: Condition) => table.update(KEY, { set: { written: true }, condition }),
      delete: (condition: Condition) => table.delete(KEY, condition),
    }[verb];
    for (const [condition, ...verdicts] of CONDITIONS) {
      for (const [index, before] of [{ v: 1, ...ITEM }, undefined].entries()) {
        await (before ? table.put(before) : table.delete(KEY));
        const done = verb === 'delete' ? undefined : { v: 1, ...KEY, ...(verb === 'update' && before), written: true };
        const outcome = [Boolean(await write(condition)), await table.get(KEY)];
        expect(outcome, JSON.stringify(condition)).toEqual(verdicts[index] ? [true, done] : [false, before]);
      }
    }
  });

  test.each(CHANGES)('an update: %s', async (_, change, differences) => {
    const [table] = await newTable();
    await table.put(ITEM);
    const entries = Object.entries({ v: 1, ...ITEM, ...differences });
    const after = Object.fromEntries(entries.filter(([, value]) => value !== undefined));
    expect([await table.update(KEY, change), await table.get(KEY)]).toStrictEqual([after, after]);
  });

  test('an update makes the item, keeps a later format version, and returns what it is asked for', async () => {
    const [table] = await newTable();
    const change = { add: { count: 1 } };
    expect(await table.update(KEY, change, 'before')).toEqual({});
    expect(await table.update(KEY, change, 'empty')).toEqual({});
    expect(await table.update(KEY, change, 'before')).toEqual({ v: 1, ...KEY, count: 2 });
    await table.put({ ...KEY, v: 2 });
    expect(await table.update(KEY, change)).toEqual({ v: 2, ...KEY, count: 1 });
  });

  test.each<[string, Change]>([
    ['an empty set', { set: { ids: new Set() } }],
    ['a number added to a set', { add: { ids: 1 } }],
    ['a set added to a number', { add: { count: new Set([1]) } }],
    ['strings added to a set of numbers', { add: { ids: new Set(['a']) } }],
    ['a number that is not finite', { set: { map: { size: Number.NaN } } }],
  ])('%s is refused, and a write beside it is not', async (_, change) => {
    const [table] = await newTable();
    await table.put(ITEM);
    const writes = await Promise.allSettled([table.update(KEY, change), table.update(KEY, { set: { name: 'b' } })]);
    expect(writes.map(({ status }) => status)).toEqual(['rejected', 'fulfilled']);
    expect(await table.get(KEY)).toEqual({ v: 1, ...ITEM, name: 'b' });
  });

  test('a query gives one partition in the order of UTF-8, either way, from any key and in pages of any size', async () => {
    const [table] = await newTable();
    await Promise.all(['é', 'éa', 'e'].flatMap((pk) => IN_ORDER.toReversed().map((sk) => table.put({ pk, sk }))));
    for (const pageSize of [undefined, 1, 4, IN_ORDER.length]) {
      for (const from of [undefined, 'a', '\uff5e']) {
        const wanted = IN_ORDER.slice(from ? IN_ORDER.indexOf(from) : 0);
        expect(await sortKeysOf(table.query('é', { pageSize, from }))).toEqual(wanted);
        expect(await sortKeysOf(table.query('é', { pageSize, from, descending: true }))).toEqual(wanted.toReversed());
        const bounded = await sortKeysOf(table.query('é', { pageSize, from, to: '\uff5e', descending: true }));
        expect(bounded).toEqual(wanted.slice(0, wanted.indexOf('\uff5e') + 1).toReversed());
      }
    }
    expect(await sortKeysOf(table.query('none'))).toEqual([]);
    const keys = IN_ORDER.map((sk) => ({ pk: 'é', sk }));
    expect(new Set(await table.getMany(keys, ({ sk }) => sk))).toEqual(new Set(IN_ORDER));
  });

  test('more than a page is read whole, each item once, even by a scan that deletes as it goes', async () => {
    const [table] = await newTable();
    const keys = Array.from({ length: 1100 }, (_, index) => ({ pk: 'many', sk: String(1000 + index) }));
    const wanted = keys.map(({ sk }) => sk);
    for (let start = 0; start < keys.length; start += 100)
      await Promise.all(keys.slice(start, start + 100).map((key) => table.put({ ...key, text: 'x'.repeat(1000) })));
    expect(await sortKeysOf(table.query('many'))).toEqual(wanted);
    expect((await table.getMany([...keys, KEY, ...keys], ({ sk }) => sk)).sort()).toEqual(wanted);
    expect(await table.getMany([], String)).toEqual([]);
    const scanned = [];
    let after: Key | undefined;
    do {
      const { items, next } = await table.scan(after);
      scanned.push(...items.map(({ sk }) => sk));
      if (next) await table.delete(next);
      after = next;
    } while (after);
    expect(scanned.sort()).toEqual(wanted);
    expect((await scanAll(table)).length).toBeLessThan(keys.length);
  });

  test('of writers that race, one wins a condition, and none loses a count or a member', async () => {
    const tables = await newTable();
    const ids = Array.from({ length: 20 }, (_, id) => id);
    const race = async (write: (table: Table, id: number) => Promise<unknown>) =>
      (await Promise.all(ids.map((id) => write(tables[id % 2], id)))).filter(Boolean).length;
    expect(await race((table) => table.put(KEY, absent('pk')))).toBe(1);
    expect(await race((table, id) => table.update(KEY, { add: { count: 1, ids: new Set([id]) } }))).toBe(20);
    expect(await race((table) => table.update(KEY, { add: { count: 1 }, condition: below('count', 25) }))).toBe(5);
    expect(await tables[0].get(KEY)).toEqual({ v: 1, ...KEY, count: 25, ids: new Set(ids) });
    expect(await race((table) => table.delete(KEY, exists('pk')))).toBe(1);
  });
}
