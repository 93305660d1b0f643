import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { inGroups } from '../runtime/concurrency.ts';
import type { Condition } from './conditions.ts';
import { FORMAT_VERSION, TableDamaged } from './format.ts';
import { changed, holds } from './item-changes.ts';
import { asBytes, type Connection, isBusy, type Value } from './sqlite-connection.ts';
import { explained, type TableFile } from './sqlite-file.ts';
import { itemOf, ROW_TEXT, type Row, rowOf, textOf, WRITE_ROW } from './sqlite-rows.ts';
import type { Change, Item, Key, Page, QueryOptions, Returns, Table } from './table.ts';

const PAGE_ITEMS = 1000;
const LOCK_PATIENCE_MS = 60_000;

interface Write {
  readonly key: Key;
  readonly condition: Condition | undefined;
  /** Undefined deletes the item. */
  readonly make: (before: Item | undefined) => Item | undefined;
  readonly resolve: (outcome: Written | undefined) => void;
  readonly reject: (error: unknown) => void;
}

interface Written {
  readonly before: Item | undefined;
  /** What a reader will get is made from this, and shares nothing with the writer's own objects. */
  readonly row: Row | undefined;
}

/** The table of a local mirror. Any number of processes on one machine may have it open. */
export class SqliteTable implements Table {
  readonly process: string | undefined;
  readonly #file: TableFile;
  #waiting: Write[] = [];
  #committing: Promise<void> | undefined;
  #closed = false;

  constructor(file: TableFile, process?: string) {
    this.#file = file;
    this.process = process;
  }

  async get(key: Key): Promise<Item | undefined> {
    // A caller that polls must not keep timers and sockets waiting.
    await nextTurn();
    return this.#read((connection) => this.#find(connection, key));
  }

  async getMany<T>(keys: readonly Key[], parse: (item: Item) => T): Promise<T[]> {
    const distinct = new Set(keys.map(({ pk, sk }) => JSON.stringify([pk, sk])));
    const found: T[] = [];
    for (const group of inGroups([...distinct], PAGE_ITEMS)) {
      const source = 'json_each(?) CROSS JOIN items ON pk = value ->> 0 AND sk = value ->> 1';
      for (const item of await this.#select(source, [`[${group.join()}]`])) found.push(parse(item));
    }
    return found;
  }

  async put(item: Key & Item, condition?: Condition): Promise<boolean> {
    return (await this.#write(item, condition, () => ({ v: FORMAT_VERSION, ...item }))) !== undefined;
  }

  async update(key: Key, change: Change, returns: Returns = 'after'): Promise<Item | undefined> {
    const written = await this.#write(key, change.condition, (before) => changed(key, before, change));
    if (!written) return undefined;
    if (returns === 'after') return written.row && this.#parse(textOf(written.row));
    return (returns === 'before' && written.before) || {};
  }

  async delete(key: Key, condition?: Condition): Promise<boolean> {
    return (await this.#write(key, condition, () => undefined)) !== undefined;
  }

  async *query(
    pk: string,
    { descending, pageSize = PAGE_ITEMS, from = '', to }: QueryOptions = {},
  ): AsyncGenerator<Item> {
    const order = descending ? 'sk DESC' : 'sk';
    let after: string | undefined;
    do {
      const upTo = to === undefined ? '' : 'AND sk <= ?';
      const beyond = after === undefined ? '' : `AND sk ${descending ? '<' : '>'} ?`;
      const source = `(SELECT * FROM items WHERE pk = ? AND sk >= ? ${upTo} ${beyond} ORDER BY ${order} LIMIT ?)`;
      const items = await this.#select(
        source,
        [pk, from, to, after, pageSize].filter((value) => value !== undefined),
        order,
      );
      yield* items;
      after = items.length === pageSize ? String(items.at(-1)?.sk) : undefined;
    } while (after !== undefined);
  }

  async scan({ pk, sk }: Key = { pk: '', sk: '' }): Promise<Page> {
    const source = `(SELECT * FROM items WHERE (pk, sk) > (?, ?) ORDER BY pk, sk LIMIT ${PAGE_ITEMS})`;
    const items = await this.#select(source, [pk, sk], 'pk, sk');
    const last = items[PAGE_ITEMS - 1];
    return { items, next: last && { pk: String(last.pk), sk: String(last.sk) } };
  }

  /** The processes that items name. */
  async processes(): Promise<string[]> {
    const sql = `SELECT ${asBytes('json_group_array(DISTINCT process)')} FROM items WHERE process IS NOT NULL`;
    return JSON.parse(String(await this.#read((connection) => connection.value(sql))));
  }

  itemsOf(process: string): Promise<Item[]> {
    return this.#select('items WHERE process = ?', [process]);
  }

  /** Reads all of it. Throws TableDamaged. */
  async check(): Promise<void> {
    await this.#checkBy('integrity_check');
    let after: Key | undefined;
    do after = (await this.scan(after)).next;
    while (after);
  }

  /** The quick part of that: the file's structure, without the indexes' keys and the items. */
  checkPages(): Promise<void> {
    return this.#checkBy('quick_check');
  }

  async close(): Promise<void> {
    await this.#committing;
    if (!this.#closed) this.#file.close();
    this.#closed = true;
  }

  async #checkBy(pragma: string): Promise<void> {
    const verdict = await this.#read((connection) => connection.value(`PRAGMA ${pragma}(1)`));
    if (verdict !== 'ok') throw new TableDamaged(this.#file.path, String(verdict).split('\n').pop() ?? '');
  }

  async #select(source: string, values: readonly Value[], order?: string): Promise<Item[]> {
    await nextTurn();
    const joined = `group_concat(${ROW_TEXT}, char(10)${order ? ` ORDER BY ${order}` : ''})`;
    const sql = `SELECT ${asBytes(joined)} FROM ${source}`;
    const lines = await this.#read((connection) => connection.value(sql, values));
    return typeof lines === 'string' ? lines.split('\n').map((line) => this.#parse(line)) : [];
  }

  #find(connection: Connection, { pk, sk }: Key): Item | undefined {
    const line = connection.value(`SELECT ${asBytes(ROW_TEXT)} FROM items WHERE pk = ? AND sk = ?`, [pk, sk]);
    return line === undefined ? undefined : this.#parse(String(line));
  }

  #parse(line: string): Item {
    const item = itemOf(line);
    if (!item) throw new TableDamaged(this.#file.path, 'one of its items is not as it was written');
    return item;
  }

  #read<T>(query: (connection: Connection) => T): Promise<T> {
    return this.#whenFree(() => this.#file.read(query));
  }

  /** Undefined if the condition failed. */
  #write(key: Key, condition: Condition | undefined, make: Write['make']): Promise<Written | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ key, condition, make, resolve, reject });
      this.#committing ??= this.#commitWaiting();
    });
  }

  /** Waiting for the disk is most of what a write costs, so those of one turn of the event loop share a commit. */
  async #commitWaiting(): Promise<void> {
    while (this.#waiting.length > 0) {
      await nextTurn();
      const writes = this.#waiting;
      this.#waiting = [];
      try {
        const replies = await this.#whenFree(() =>
          this.#file.write((connection) => writes.map((write) => this.#apply(connection, write))),
        );
        for (const reply of replies) reply();
      } catch (error) {
        for (const { reject } of writes) reject(error);
      }
    }
    this.#committing = undefined;
  }

  /** Gives what tells the writer, once the transaction has been committed. */
  #apply(connection: Connection, { key, condition, make, resolve, reject }: Write): () => void {
    const before = this.#find(connection, key);
    if (!holds(condition, before)) return () => resolve(undefined);
    let row: Row | undefined;
    try {
      const after = make(before);
      row = after && rowOf(after);
    } catch (error) {
      return () => reject(error);
    }
    if (row) connection.run(WRITE_ROW, row);
    else connection.run('DELETE FROM items WHERE pk = ? AND sk = ?', [key.pk, key.sk]);
    return () => resolve({ before, row });
  }

  /** SQLite's own waiting would stop this process's downloads and readers too. */
  async #whenFree<T>(use: () => T): Promise<T> {
    for (let waitedMs = 0; ; ) {
      if (this.#closed) throw new Error(`${this.#file.path} has been closed.`);
      try {
        return use();
      } catch (error) {
        if (!isBusy(error) || waitedMs > LOCK_PATIENCE_MS) throw explained(this.#file.path, error);
      }
      const pauseMs = 1 + Math.random() * Math.min(20, waitedMs);
      waitedMs += pauseMs;
      await sleep(pauseMs);
    }
  }
}
