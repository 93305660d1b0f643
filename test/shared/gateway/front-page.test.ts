import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { lastBegunIds, newestComposes, placeCompose } from '../../../shared/catalog/compose-order.ts';
import { addCompose, type Compose, expireCompose, listComposes, pinCompose } from '../../../shared/catalog/composes.ts';
import { moveLatest } from '../../../shared/catalog/latest.ts';
import { sweep } from '../../../shared/retention/sweep.ts';
import type { Table } from '../../../shared/storage/table.ts';
import { only, startComposing } from '../../support/compose.ts';
import { DAY_MS, startGateway } from './served.ts';

/** The IDs of two products, and respins past 9, do not sort in the order of time. */
function composeAt(index: number, short = index % 2 ? 'Zed' : 'Able'): Compose {
  return {
    id: `${short}-1-20260105.n.${index}`,
    name: short,
    runId: `run${index}`,
    status: 'FINISHED',
    date: '20260105',
    type: 'nightly',
    respin: index,
    latest: `latest-${short}-1`,
    title: `${short} 1`,
    tag: 'demo1',
    event: { id: index, ts: index },
    variants: { Everything: ['x86_64'] },
    publicKeys: [],
    startedAtMs: Date.UTC(2026, 0, 5) + index * 1000,
  };
}

async function begin(table: Table, compose: Compose) {
  await placeCompose(table, compose);
  await addCompose(table, compose);
}

/** Gives the number of items read so far. A query reads a page at a time, used or not. */
function countReads(table: Table) {
  const spies = [vi.spyOn(table, 'get'), vi.spyOn(table, 'getMany'), vi.spyOn(table, 'scan')];
  const query = table.query.bind(table);
  let queried = 0;
  vi.spyOn(table, 'query').mockImplementation(async function* (pk, options) {
    let count = 0;
    for await (const item of query(pk, options)) {
      if (count++ % (options?.pageSize ?? 1) === 0) queried += options?.pageSize ?? 1;
      yield item;
    }
  });
  return () => queried + spies.flatMap((spy) => spy.mock.calls.flatMap(([keys]) => keys)).length;
}

test('of 1,000 composes, the front page reads the 30 newest and those that are latest', async () => {
  const { mirror, ask } = await startGateway();
  const { table } = mirror;
  const old = composeAt(0, 'Old');
  await moveLatest(mirror, old);
  await moveLatest(mirror, composeAt(999));
  // As an earlier version left them, with no order.
  await Promise.all(
    [old, ...Array.from({ length: 998 }, (_, at) => composeAt(at + 1))].map((each) => addCompose(table, each)),
  );
  const shown = async () => JSON.parse((await ask('/')).text);
  const newest = (last: number) => Array.from({ length: 30 }, (_, at) => composeAt(last - at).id);
  expect((await shown()).composes.map(({ id }) => id)).toEqual(newest(998));

  await begin(table, composeAt(999));
  const reads = countReads(table);
  const { composes, repositories } = await shown();
  expect(composes.map(({ id }) => id)).toEqual(newest(999));
  expect(repositories.flatMap(({ compose }) => compose ?? [])).toEqual([composeAt(999).id, old.id]);
  // The marker and 30 places, their records, two pointers, and the old compose.
  expect(reads()).toBe(31 + 30 + 2 + 1);
});

test('places with no live compose of their own are passed over', async () => {
  const { table } = (await startGateway()).mirror;
  for (let index = 0; index < 8; index++) await begin(table, composeAt(index));
  await placeCompose(table, composeAt(8));
  await begin(table, { ...composeAt(2), startedAtMs: composeAt(9).startedAtMs });
  await expireCompose(table, composeAt(6), 'pass');
  const all = await listComposes(table);
  expect(all).toHaveLength(7);
  for (const count of [1, 3, 7, 30]) expect(await newestComposes(table, count)).toEqual(all.slice(0, count));
});

test.each([true, false])(
  'composes are read a page at a time and by name, where their order is kept: %s',
  async (isKept) => {
    const { table } = (await startGateway()).mirror;
    for (let index = 0; index < 9; index++) await (isKept ? begin : addCompose)(table, composeAt(index));
    const respins = async (count, narrowing) =>
      (await newestComposes(table, count, narrowing)).map(({ respin }) => respin);
    expect(await respins(3, { before: composeAt(6) })).toEqual([5, 4, 3]);
    expect(await respins(3, { before: composeAt(1) })).toEqual([0]);
    expect(await respins(3, { names: ['Zed'] })).toEqual([7, 5, 3]);
    expect(await respins(3, { names: ['Able'], before: composeAt(4) })).toEqual([2, 0]);
    expect(await respins(3, { names: [] })).toEqual([]);
  },
);

test('composing, expiry and recovery each keep the order', async () => {
  const placed = async ({ mirror }) => {
    const ids = [];
    for await (const { id } of mirror.table.query('compose-order', { descending: true, from: '0' }))
      ids.push(id ?? 'complete');
    expect(await lastBegunIds(mirror.table)).toEqual([ids[1]]);
    return ids;
  };
  const before = await startComposing(only('base'));
  const [first, second] = [(await before.compose()).compose, (await before.compose()).compose];
  expect(await placed(before)).toEqual(['complete', second, first]);

  await before.mirror.close();
  rmSync(join(before.dir, 'table'), { recursive: true });
  const after = await startComposing(only('base'), { dir: before.dir, hub: before.hub, anew: true });
  await after.run({ kind: 'recover' });
  expect(await placed(after)).toEqual(['complete', second, first]);

  await pinCompose(after.mirror.table, first, false);
  await placeCompose(after.mirror.table, composeAt(1));
  after.clock.advance(3 * DAY_MS);
  await sweep(after.mirror, { idleDays: 0, composeDays: 0, tags: [] }, new AbortController().signal, true);
  expect(await placed(after)).toEqual(['complete', second]);
});
