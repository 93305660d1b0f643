import { marshall, unmarshall } from '@aws-sdk/util-dynamodb';
import type { Condition } from '../../../shared/storage/conditions.ts';
import { FORMAT_VERSION } from '../../../shared/storage/format.ts';
import { changed, holds } from '../../../shared/storage/item-changes.ts';
import type { Change, Item, Key, Table } from '../../../shared/storage/table.ts';
import { DIRECT, type Link } from './process.ts';

/** Few, so that every caller has to follow pages. */
const PAGE_ITEMS = 7;
const MAX_ITEM_BYTES = 400 * 1024;

const idOf = ({ pk, sk }: Key | Item) => `${pk}\0${sk}`;
/** By UTF-8, as DynamoDB sorts. It differs from JavaScript's order only where there is a surrogate. */
const compare = (a: string, b: string) =>
  /[\u{10000}-\u{10ffff}]/u.test(a + b) ? Buffer.compare(Buffer.from(a), Buffer.from(b)) : a < b ? -1 : Number(a > b);
const stored = (item: Item) => unmarshall(marshall(item, { removeUndefinedValues: true }));

/** A table in memory that evaluates writes as the local one does. Each request is one instant. */
export class Database {
  /** Each is called after every change. */
  readonly watchers: ((key: Key, before: Item | undefined, after: Item | undefined) => void)[] = [];
  readonly #items = new Map<string, Item>();

  get(key: Key): Item | undefined {
    return structuredClone(this.#items.get(idOf(key)));
  }

  items(): Item[] {
    return structuredClone([...this.#items.values()]);
  }

  /** Loses every item, and tells no watcher. */
  clear() {
    this.#items.clear();
  }

  /** At least what the item counts for against DynamoDB's limit. */
  sizeBytes(key: Key): number {
    return sizeOf(this.#items.get(idOf(key)));
  }

  client(link: Link = DIRECT): Table {
    const ask = <T>(action: string, key: Partial<Key>, effect: () => T, detail = '') =>
      link(`table ${action} ${key.pk ?? ''} ${key.sk ?? ''} ${detail}`, effect);
    const page = (wanted: (item: Item) => boolean, after: Key | undefined, direction = 1, size = PAGE_ITEMS) => {
      const order = (a: string, b: string) => direction * compare(a, b);
      const rest = [...this.#items].filter(([id, item]) => wanted(item) && (!after || order(id, idOf(after)) > 0));
      const found = rest.sort(([a], [b]) => order(a, b)).slice(0, Math.min(size, PAGE_ITEMS));
      const items = found.map(([, item]) => structuredClone(item));
      const last = rest.length > items.length ? (items.at(-1) as Key & Item) : undefined;
      return { items, next: last && { pk: last.pk, sk: last.sk } };
    };
    return {
      get: (key) => ask('getItem', key, () => this.get(key)),
      getMany: async (keys, parse) => {
        const distinct = [...new Map(keys.map((key) => [idOf(key), key])).values()];
        if (distinct.length === 0) return [];
        return (await ask('batchGetItem', {}, () => distinct.flatMap((key) => this.get(key) ?? []))).map(parse);
      },
      put: async (item, condition) => {
        const sent = stored({ v: FORMAT_VERSION, ...item });
        return !!(await ask('putItem', item, () => this.#write(item, condition, () => sent)));
      },
      update: async (key, change, returns = 'after') => {
        const sent = structuredClone(change);
        const write = () => this.#write(key, sent.condition, (before) => stored(changed(key, before, sent)));
        const written = await ask('updateItem', key, write, describe(change));
        return written && (returns === 'empty' ? {} : structuredClone(written[returns] ?? {}));
      },
      delete: async (key, condition) =>
        !!(await ask('deleteItem', key, () => this.#write(key, condition, () => undefined))),
      async *query(pk, { descending, pageSize, from = '', to } = {}) {
        const wanted = (item: Item) =>
          item.pk === pk && compare(String(item.sk), from) >= 0 && (!to || compare(String(item.sk), to) <= 0);
        let after: Key | undefined;
        do {
          const start = after;
          const { items, next } = await ask('query', {}, () => page(wanted, start, descending ? -1 : 1, pageSize));
          yield* items;
          after = next;
        } while (after);
      },
      scan: (after) => ask('scan', {}, () => page(() => true, after)),
    };
  }

  #write(key: Key, condition: Condition | undefined, make: (before: Item | undefined) => Item | undefined) {
    const before = this.#items.get(idOf(key));
    if (!holds(condition, before)) return undefined;
    const after = make(before);
    if (sizeOf(after) > MAX_ITEM_BYTES) throw new Error(`The item ${idOf(key)} is over DynamoDB's limit.`);
    if (after) this.#items.set(idOf(key), after);
    else this.#items.delete(idOf(key));
    if (before ?? after) for (const watch of this.watchers) watch({ pk: key.pk, sk: key.sk }, before, after);
    return { before, after };
  }
}

function sizeOf(item: Item = {}): number {
  return JSON.stringify(item, (_name, value) => (value instanceof Set ? [...value] : value)).length;
}

/** Such as `SET mark markedIn REMOVE staged ADD releases`. */
function describe({ set = {}, add = {} }: Change): string {
  const names = (values: Item, given: boolean) =>
    Object.keys(values).filter((name) => (values[name] !== undefined) === given);
  return ['SET', ...names(set, true), 'REMOVE', ...names(set, false), 'ADD', ...names(add, true)].join(' ');
}
