// The composes' IDs in their order, so that the newest can be read without the others. An ID does not sort by time.

import { mapLimited } from '../runtime/concurrency.ts';
import { DAY_MS } from '../runtime/time.ts';
import { absent, below, either } from '../storage/conditions.ts';
import type { Item, Key, Table } from '../storage/table.ts';
import { type Compose, composeRecordKey, listAllComposes, listComposes, orderOf, parseCompose } from './composes.ts';

const ORDER = 'compose-order';
/** Says that every compose has its place. It sorts after the digits that begin a place, so it is read first. */
const COMPLETE: Key = { pk: ORDER, sk: 'complete' };
/** Followed by a name, for the item that says which compose of that name began last. It sorts before the digits. */
const LAST_OF = '!';
const FIRST_PLACE = '0';
const WRITES_AT_ONCE = 16;
const PLACES_A_READ = 200;

function placeOf(compose: Compose): Key {
  const digits = (value: number): string => String(Math.floor(value)).padStart(16, '0');
  return { pk: ORDER, sk: `${digits(orderOf(compose))} ${digits(compose.respin)} ${compose.id}` };
}

/** Call it before writing the compose's record: a place with no record is skipped, but the reverse would be missed. */
export async function placeCompose(table: Table, compose: Compose): Promise<void> {
  const put = (each: Compose): Promise<boolean> => table.put({ ...placeOf(each), id: each.id, name: each.name });
  await put(compose);
  const last = { pk: ORDER, sk: `${LAST_OF}${compose.name}`, id: compose.id, orderMs: orderOf(compose) };
  await table.put(last, either(absent('pk'), below('orderMs', last.orderMs + 1)));
  if (await table.get(COMPLETE)) return;
  // Earlier versions kept no order.
  await mapLimited(await listComposes(table), WRITES_AT_ONCE, put);
  await table.put({ ...COMPLETE });
}

/** Drops the places of composes that have expired, and of those whose run died before it wrote their record. */
export async function pruneOrder(table: Table, nowMs: number): Promise<void> {
  const recorded = new Map((await listAllComposes(table)).map((compose) => [compose.id, compose]));
  for await (const item of table.query(ORDER)) {
    const sk = String(item.sk);
    if (sk === COMPLETE.sk) continue;
    const compose = recorded.get(String(item.id));
    const orderMs = Number(item.orderMs ?? Number.parseInt(sk, 10));
    const isOwn = compose !== undefined && (sk.startsWith(LAST_OF) || placeOf(compose).sk === sk);
    // A place comes before its record, so a young one may be about to get it.
    if (isOwn ? compose.expiredIn : orderMs < nowMs - DAY_MS)
      await table.delete({ pk: ORDER, sk }, either(absent('orderMs'), below('orderMs', orderMs + 1)));
  }
}

/** Those of them that are live, by ID, in one request. */
export async function getComposes(table: Table, ids: readonly string[]): Promise<Map<string, Compose>> {
  const found = ids.length === 0 ? [] : await table.getMany(ids.map(composeRecordKey), parseCompose);
  return new Map(found.flatMap((compose) => (compose.expiredIn ? [] : [[compose.id, compose]])));
}

/** For each name, the ID of the compose that began last. Earlier versions did not note it. */
export async function lastBegunIds(table: Table): Promise<string[]> {
  const ids: string[] = [];
  for await (const { sk, id } of table.query(ORDER, { pageSize: 10 })) {
    if (!String(sk).startsWith(LAST_OF)) break;
    ids.push(String(id));
  }
  return ids;
}

/** By a query, which is all that the gateway may do here. */
async function isComplete(table: Table): Promise<boolean> {
  for await (const { sk } of table.query(ORDER, { from: COMPLETE.sk })) if (sk === COMPLETE.sk) return true;
  return false;
}

/** Reads `expected` items first. If those were not enough, as when most are of other names, it reads many at a time. */
async function* placesDownFrom(table: Table, to: string, expected: number): AsyncGenerator<Item> {
  const options = { descending: true, from: FIRST_PLACE, to, pageSize: expected };
  let count = 0;
  for await (const item of table.query(ORDER, options)) {
    yield item;
    if (++count < expected) continue;
    const further = { ...options, to: String(item.sk), pageSize: PLACES_A_READ };
    for await (const older of table.query(ORDER, further)) if (String(older.sk) < further.to) yield older;
    return;
  }
}

interface Narrowing {
  /** Only those that began before this one. */
  readonly before?: Compose | undefined;
  /** Only those of these names. */
  readonly names?: readonly string[] | undefined;
}

/** The start of `listComposes`, without reading the rest. */
export async function newestComposes(
  table: Table,
  count: number,
  { before, names }: Narrowing = {},
): Promise<Compose[]> {
  const end = before ? placeOf(before).sk : COMPLETE.sk;
  const isWanted = (sk: string, name: unknown): boolean =>
    sk < end && (name === undefined || (names?.includes(String(name)) ?? true));
  const composes: Compose[] = [];
  let places: { sk: string; id: string }[] = [];
  async function readPlaces(): Promise<void> {
    const found = await getComposes(
      table,
      places.map(({ id }) => id),
    );
    for (const { sk, id } of places) {
      const compose = found.get(id);
      // A run that lost the race for an ID has left a place for another's compose.
      if (compose && placeOf(compose).sk === sk && isWanted(sk, compose.name)) composes.push(compose);
    }
    places = [];
  }

  let complete = before !== undefined && (await isComplete(table));
  for await (const { sk, id, name } of placesDownFrom(table, end, count + 1)) {
    if (sk === COMPLETE.sk) complete = true;
    else if (!complete) break;
    else if (isWanted(String(sk), name)) places.push({ sk: String(sk), id: String(id) });
    if (composes.length + places.length === count) await readPlaces();
    if (composes.length === count) break;
  }
  if (!complete)
    return (await listComposes(table)).filter((each) => isWanted(placeOf(each).sk, each.name)).slice(0, count);
  await readPlaces();
  return composes;
}
