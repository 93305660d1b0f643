import type { Condition } from './conditions.ts';
import { FORMAT_VERSION } from './format.ts';
import { changed, holds } from './item-changes.ts';
import { itemOf, rowOf, textOf } from './sqlite-rows.ts';
import type { Change, Item, Key, Page, QueryOptions, Returns, Table } from './table.ts';

const PAGE_ITEMS = 1000;

/** Reads another table, and keeps every write in memory. With no other table, it starts empty. */
export class OverlayTable implements Table {
  readonly #base: Table | undefined;
  /** By `pk` and `sk`, as text so that no caller shares an object with it. Undefined for an item that was deleted. */
  readonly #written = new Map<string, Map<string, string | undefined>>();

  constructor(base?: Table) {
    this.#base = base;
  }

  async get(key: Key): Promise<Item | undefined> {
    return this.#isWritten(key) ? this.#own(key) : this.#base?.get(key);
  }

  async getMany<T>(keys: readonly Key[], parse: (item: Item) => T): Promise<T[]> {
    const written = new Map(keys.filter((key) => this.#isWritten(key)).map((key) => [`${key.pk}\0${key.sk}`, key]));
    const others = keys.filter((key) => !this.#isWritten(key));
    const own = [...written.values()].map((key) => this.#own(key));
    return own
      .filter((item) => item !== undefined)
      .map((item) => parse(item))
      .concat((await this.#base?.getMany(others, parse)) ?? []);
  }

  async put(item: Key & Item, condition?: Condition): Promise<boolean> {
    const before = condition && (await this.#stored(item));
    return this.#write(item, before, condition, () => ({ v: FORMAT_VERSION, ...item })) !== undefined;
  }

  async update(key: Key, change: Change, returns: Returns = 'after'): Promise<Item | undefined> {
    const written = this.#write(key, await this.#stored(key), change.condition, (item) => changed(key, item, change));
    if (!written) return undefined;
    return returns === 'after' ? this.#own(key) : (returns === 'before' && written.before) || {};
  }

  async delete(key: Key, condition?: Condition): Promise<boolean> {
    return this.#write(key, condition && (await this.#stored(key)), condition, () => undefined) !== undefined;
  }

  async *query(pk: string, options: QueryOptions = {}): AsyncGenerator<Item> {
    const { descending, from = '', to } = options;
    const order = (a: Item, b: Item): number => byBytes(a.sk, b.sk) * (descending ? -1 : 1);
    const own = this.#ownIn(pk)
      .filter(({ sk }) => byBytes(sk, from) >= 0 && (to === undefined || byBytes(sk, to) <= 0))
      .sort(order);
    for await (const item of this.#base?.query(pk, options) ?? []) {
      while (own[0] && order(own[0], item) < 0) yield own.shift() as Item;
      if (!this.#isWritten(item)) yield item;
    }
    yield* own;
  }

  /** What was written comes after all that was not. */
  async scan(after?: Key & { readonly isOwn?: boolean }): Promise<Page> {
    const base = after?.isOwn ? undefined : await this.#base?.scan(after);
    const items = base?.items.filter((item) => !this.#isWritten(item)) ?? [];
    if (base?.next) return { items, next: base.next };
    const order = (a: Key | Item, b: Key | Item): number => byBytes(a.pk, b.pk) || byBytes(a.sk, b.sk);
    const own = [...this.#written.keys()]
      .flatMap((pk) => this.#ownIn(pk))
      .filter((item) => !after?.isOwn || order(item, after) > 0)
      .sort(order)
      .slice(0, PAGE_ITEMS);
    const last = own[PAGE_ITEMS - 1];
    const next = last && { pk: String(last.pk), sk: String(last.sk), isOwn: true };
    return { items: items.concat(own), next };
  }

  #isWritten({ pk, sk }: Key | Item): boolean {
    return this.#written.get(String(pk))?.has(String(sk)) ?? false;
  }

  #own({ pk, sk }: Key): Item | undefined {
    const text = this.#written.get(pk)?.get(sk);
    return text === undefined ? undefined : itemOf(text);
  }

  #ownIn(pk: string): Item[] {
    return [...(this.#written.get(pk)?.keys() ?? [])]
      .map((sk) => this.#own({ pk, sk }))
      .filter((item) => item !== undefined);
  }

  async #stored({ pk, sk }: Key): Promise<Item | undefined> {
    return this.#isWritten({ pk, sk }) ? undefined : this.#base?.get({ pk, sk });
  }

  /** It does not wait, so no other write comes between the condition and the change. Undefined if the condition failed. */
  #write(
    key: Key,
    stored: Item | undefined,
    condition: Condition | undefined,
    make: (before: Item | undefined) => Item | undefined,
  ): { before: Item | undefined } | undefined {
    const before = this.#isWritten(key) ? this.#own(key) : stored;
    if (!holds(condition, before)) return undefined;
    const after = make(before);
    const partition = this.#written.get(key.pk) ?? new Map();
    this.#written.set(key.pk, partition.set(key.sk, after && textOf(rowOf(after))));
    return { before };
  }
}

/** As both real tables order their keys. */
function byBytes(a: unknown, b: unknown): number {
  return Buffer.compare(Buffer.from(String(a)), Buffer.from(String(b)));
}
