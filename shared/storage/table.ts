import type { Condition } from './conditions.ts';

export interface Key {
  readonly pk: string;
  readonly sk: string;
}

/** JSON values, and at the top level also sets of strings or of numbers. A set is never empty. */
export type Item = Record<string, unknown>;

export interface Change {
  /** Attributes to set. One whose value is undefined is removed. */
  readonly set?: Item;
  /** Numbers to add to counters, and sets to add to sets. */
  readonly add?: Item;
  readonly condition?: Condition;
}

/** The item as it is after a change, as it was before, or nothing of it. */
export type Returns = 'after' | 'before' | 'empty';

export interface QueryOptions {
  readonly descending?: boolean;
  readonly pageSize?: number;
  /** The least `sk`. */
  readonly from?: string;
  /** The greatest `sk`. It must not be less than `from`. */
  readonly to?: string;
}

export interface Page {
  readonly items: Item[];
  /** Where the next page begins. That page may be empty. */
  readonly next: Key | undefined;
}

/**
 * The mirror's one table: DynamoDB, or SQLite in a directory. Every read is strongly consistent, and every new item
 * gets the format version. A write whose reply was lost may be repeated, so a failed condition does not prove that the
 * write did not happen.
 */
export interface Table {
  /**
   * Names this process, where others can tell whether it is alive. An item with this as its `process` is freed as soon
   * as the process has gone, and need not wait for an expiry.
   */
  readonly process?: string | undefined;
  get(key: Key): Promise<Item | undefined>;
  /** The items that exist, in no order. Each is parsed as it arrives. */
  getMany<T>(keys: readonly Key[], parse: (item: Item) => T): Promise<T[]>;
  /** False if the condition failed. */
  put(item: Key & Item, condition?: Condition): Promise<boolean>;
  /** Makes the item if there is none. Undefined if the condition failed. `returns` is `after` by default. */
  update(key: Key, change: Change, returns?: Returns): Promise<Item | undefined>;
  /** False if the condition failed. */
  delete(key: Key, condition?: Condition): Promise<boolean>;
  /** The items of one partition, in order of `sk`. */
  query(pk: string, options?: QueryOptions): AsyncIterable<Item>;
  /** One page of the whole table. */
  scan(after?: Key): Promise<Page>;
}

/** Reads these items in one request. The result gives them as they were then, and reads any other. */
export async function readAhead(table: Table, keys: readonly Key[]): Promise<Pick<Table, 'get'>> {
  const items = await table.getMany(keys, (item) => item);
  return {
    async get(key) {
      const isIt = ({ pk, sk }: Key | Item): boolean => pk === key.pk && sk === key.sk;
      return keys.some(isIt) ? items.find(isIt) : table.get(key);
    },
  };
}
