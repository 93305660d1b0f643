import { describe, expect, test } from 'vitest';
import { absent, equals } from '../../../shared/storage/conditions.ts';
import { DirectoryStore } from '../../../shared/storage/directory-store.ts';
import { putObject, readObject } from '../../../shared/storage/object-store.ts';
import { OverlayStore } from '../../../shared/storage/overlay-store.ts';
import { OverlayTable } from '../../../shared/storage/overlay-table.ts';
import { filesIn, tempDir } from '../../support/cli.ts';
import { newSqliteTables } from '../../support/sqlite.ts';
import { objectStoreContract } from './contract.ts';
import { tableContract } from './table-contract.ts';

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

describe('a table in memory', () => {
  tableContract(async () => {
    const table = new OverlayTable();
    return [table, table];
  });

  test('shows its writes among the items below it, and leaves those as they were', async () => {
    const [base] = await newSqliteTables();
    const key = (sk: string) => ({ pk: 'p', sk });
    for (const sk of ['b', 'd', 'f']) await base.put({ ...key(sk), n: 1 });
    const before = await base.scan();
    const table = new OverlayTable(base);

    expect(await table.put(key('b'), absent('pk'))).toBe(false);
    expect(await table.update(key('d'), { add: { n: 1 }, condition: equals('n', 1) })).toMatchObject({ n: 2 });
    await table.delete(key('f'));
    for (const sk of ['a', 'c', 'g']) await table.put({ ...key(sk), n: 3 });

    const short = (items) => items.map(({ sk, n }) => sk + n);
    const wanted = ['a3', 'b1', 'c3', 'd2', 'g3'];
    expect(short(await all(table.query('p')))).toEqual(wanted);
    expect(short(await all(table.query('p', { descending: true, from: 'b' })))).toEqual(wanted.slice(1).reverse());
    expect(short((await table.scan()).items).sort()).toEqual(wanted);
    expect(short(await table.getMany([...'abcdefg'].map(key), (item) => item)).sort()).toEqual(wanted);
    expect(await base.scan()).toEqual(before);
  });
});

describe('a store in memory', () => {
  objectStoreContract(() => new OverlayStore(new DirectoryStore(tempDir())), {
    conditions: true,
    multipartConditions: true,
    join: true,
    tags: false,
  });

  test('holds its writes to the objects below it, and leaves those as they were', async () => {
    const dir = tempDir();
    const base = new DirectoryStore(dir);
    await putObject(base, 'a/old', Buffer.from('old'));
    const before = filesIn(dir);
    const store = new OverlayStore(base);

    expect(await putObject(store, 'a/old', Buffer.from('lost'), 'absent')).toBe(false);
    expect(await putObject(store, 'a/old', Buffer.from('newer'), await store.head('a/old'))).toBe(true);
    expect(String(await readObject(store, 'a/old'))).toBe('newer');
    expect(await all(store.list('a/'))).toMatchObject([{ key: 'a/old', sizeBytes: 5 }]);
    await expect(store.tagIdle('a/old')).rejects.toThrow('cannot delete');
    expect(filesIn(dir)).toEqual(before);
  });
});
