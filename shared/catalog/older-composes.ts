// Pages through the places that compose-order.ts keeps.
import type { Table } from '../storage/table.ts';
import { type Compose, getCompose, listComposes, orderOf } from './composes.ts';

interface Place {
  readonly order: number;
  readonly read: () => Promise<Compose | undefined>;
}

/** A reader who may see few composes gets a short page, and not a read of every record. */
const MOST_PLACES_FOR_EACH = 8;

async function* placesOf(table: Table, pageSize: number | undefined): AsyncGenerator<Place> {
  let isComplete = false;
  for await (const { sk, id } of table.query('compose-order', { descending: true, pageSize })) {
    if (sk === 'complete') isComplete = true;
    else if (!isComplete) break;
    else yield { order: Number.parseInt(String(sk), 10), read: () => getCompose(table, String(id)) };
  }
  // Earlier releases kept no order.
  for (const compose of isComplete ? [] : await listComposes(table))
    yield { order: Math.floor(orderOf(compose)), read: async () => compose };
}

/** About `count` wanted composes whose order is less than `before`, newest first. `next` is the next page's `before`. */
export async function olderComposes(
  table: Table,
  before: number | undefined,
  count: number,
  isWanted: (compose: Compose) => boolean,
): Promise<{ composes: Compose[]; next: number | undefined }> {
  const composes: Compose[] = [];
  let [seen, last] = [0, before];
  for await (const { order, read } of placesOf(table, before === undefined ? count + 2 : undefined)) {
    if (before !== undefined && order >= before) continue;
    if (order !== last && (composes.length >= count || seen >= count * MOST_PLACES_FOR_EACH))
      return { composes, next: last };
    [seen, last] = [seen + 1, order];
    const compose = await read();
    // A run that lost the race for an ID has left a place for another's compose.
    if (compose && Math.floor(orderOf(compose)) === order && isWanted(compose)) composes.push(compose);
  }
  return { composes, next: undefined };
}
