// A package index is one object: a line of JSON that is padded to HEAD_BYTES, then its blocks, each gzipped alone.
// A compose with a base stores only the blocks that the base's index lacks.
import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import * as z from 'zod';
import { hashOf } from '../runtime/key-set.ts';
import { FORMAT_VERSION, parseStored, unlessDamaged } from '../storage/format.ts';
import { type ByteRange, type ObjectStore, putObject, readObject } from '../storage/object-store.ts';
import { type IndexRows, PARTS, type PackageIndex, type Part } from './package-index.ts';
import type { Block, Row, Sorted } from './sorted-blocks.ts';

const HEAD_BYTES = 768;
/** The least that a block holds. On average it holds twice as many. */
const LEAST_ROWS: Record<Part, number> = { sources: 3, names: 16, reasons: 16, rules: 1 };
const LEAST_BLOCKS = 10;
/** A chunk this small comes from Node's pool of buffers. */
const GZIP_OPTIONS = { level: 3, chunkSize: 2048 };
/** After this many ranges of one object, it is cheaper to read all of it. */
const MOST_RANGES = 200;

/** Where a block is, counted from the end of the head. */
const Place = z.tuple([z.string(), z.string(), z.int(), z.int().nonnegative(), z.int().positive(), z.boolean()]);
type Place = readonly [key: string, digest: string, level: number, offset: number, length: number, inBase: boolean];

const Head = z.object({
  base: z.string().optional(),
  /** The top block of each part that has rows, in the order of PARTS. */
  tops: z.array(Place.nullable()),
  /** Of the two fields above and the blocks. */
  sha256: z.string(),
});
type Head = z.infer<typeof Head>;

export function packageIndexKey(id: string): string {
  return `index/composes/${id}/packages.index`;
}

function damaged(id: string): Error {
  return new Error(`${packageIndexKey(id)} is damaged or missing.`);
}

function blockDigest(text: string | Buffer): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 22);
}

/** It does not depend on where the blocks are stored. */
function digestOfPlaces(places: readonly Place[]): string {
  return blockDigest(JSON.stringify(places.map((place) => place.slice(0, 3))));
}

function withKey([, ...rest]: Place, key: string): Place {
  return [key, ...rest];
}

function checksumOf(base: string | undefined, tops: readonly (Place | null)[], blocks: readonly Buffer[]): string {
  const hash = createHash('sha256').update(JSON.stringify([base, tops]));
  for (const block of blocks) hash.update(block);
  return hash.digest('hex');
}

function parseHead(id: string, bytes: Buffer): Head {
  return parseStored(Head, JSON.parse(bytes.toString('utf8', 0, HEAD_BYTES)), packageIndexKey(id));
}

async function readHead(store: ObjectStore, id: string): Promise<Head | undefined> {
  const bytes = await readObject(store, packageIndexKey(id), { offset: 0, length: HEAD_BYTES });
  return bytes && parseHead(id, bytes);
}

/** Undefined if there is no index, or its head is damaged. */
export async function packageIndexDigest(store: ObjectStore, id: string): Promise<string | undefined> {
  return (await unlessDamaged(readHead(store, id)))?.sha256;
}

/** Undefined unless it is there, and as it was written. */
async function readIntact(store: ObjectStore, id: string): Promise<{ head: Head; blocks: Buffer } | undefined> {
  const bytes = await readObject(store, packageIndexKey(id));
  const head = bytes && (await unlessDamaged((async () => parseHead(id, bytes))()));
  if (!bytes || !head) return undefined;
  const blocks = bytes.subarray(HEAD_BYTES);
  return checksumOf(head.base, head.tops, [blocks]) === head.sha256 ? { head, blocks } : undefined;
}

/** The key of the compose's index or of its base's, if that is not as it was written. */
export async function damagedPackageIndex(store: ObjectStore, id: string, digest: string): Promise<string | undefined> {
  const head = (await readIntact(store, id))?.head;
  if (head?.sha256 !== digest) return packageIndexKey(id);
  return head.base === undefined || (await readIntact(store, head.base)) ? undefined : packageIndexKey(head.base);
}

/** By digest. Empty if the base's index is damaged, or the base is from an earlier release. */
async function blocksOfBase(store: ObjectStore, base: string | undefined): Promise<Map<string, Place>> {
  const places = new Map<string, Place>();
  const index = base === undefined ? undefined : await readIntact(store, base);
  if (!index || index.head.base !== undefined) return places;
  const visit = ([key, digest, level, offset, length]: Place): void => {
    places.set(digest, [key, digest, level, offset, length, true]);
    if (level === 0) return;
    const text = gunzipSync(index.blocks.subarray(offset, offset + length), GZIP_OPTIONS).toString();
    for (const place of JSON.parse(text) as Place[]) visit(place);
  };
  for (const top of index.head.tops) if (top) visit(top);
  return places;
}

/** Gives the index's digest. The first one stored stands. */
export async function writePackageIndex(
  store: ObjectStore,
  id: string,
  rows: IndexRows,
  base: string | undefined,
): Promise<string | undefined> {
  const inBase = await blocksOfBase(store, base);
  const blocks: Buffer[] = [];
  let offset = 0;
  const add = (key: string, digest: string, level: number, text: string): Place => {
    const same = inBase.get(digest);
    // The base's top block is stored without its key.
    if (same) return withKey(same, key);
    const block = gzipSync(text, GZIP_OPTIONS);
    blocks.push(block);
    offset += block.length;
    return [key, digest, level, offset - block.length, block.length, false];
  };

  const tops = PARTS.map((part): Place | null => {
    let places: Place[] = [];
    for (const group of split<Row<unknown>>(rows[part], ({ key }) => key, LEAST_ROWS[part])) {
      const text = `${JSON.stringify(group.map(({ key, value }) => [key, value]))}\n`;
      places.push(add(group[0].key, blockDigest(text), 0, text));
    }
    for (let level = 1; places.length > 1; level++) {
      const least = places.length > 3 * LEAST_BLOCKS ? LEAST_BLOCKS : places.length;
      places = Array.from(
        split(places, ([key]) => `${level} ${key}`, least),
        (group) => add(group[0][0], digestOfPlaces(group), level, `${JSON.stringify(group)}\n`),
      );
    }
    // Without its key, which could be too long for the head.
    return places[0] ? withKey(places[0], '') : null;
  });

  const own = inBase.size > 0 ? base : undefined;
  const sha256 = checksumOf(own, tops, blocks);
  const head = Buffer.alloc(HEAD_BYTES, `${' '.repeat(HEAD_BYTES - 1)}\n`);
  head.write(JSON.stringify({ v: FORMAT_VERSION, base: own, tops, sha256 }));
  const isNew = await putObject(store, packageIndexKey(id), Buffer.concat([head, ...blocks]), 'absent');
  return isNew ? sha256 : packageIndexDigest(store, id);
}

/** Keys decide where groups begin, and not positions, so that a new item changes only the groups around it. */
function* split<T>(items: Iterable<T>, keyOf: (item: T) => string, least: number): Generator<[T, ...T[]]> {
  let group: [T, ...T[]] | undefined;
  for (const item of items) {
    if (group && (group.length < least || hashOf(keyOf(item)) % least !== 0)) group.push(item);
    else {
      if (group) yield group;
      group = [item];
    }
  }
  if (group) yield group;
}

/** For one question. It reads a block once, however many composes have it. */
export class PackageIndexReader {
  readonly #store: ObjectStore;
  readonly #blocks = new Map<string, Promise<Sorted<unknown>>>();
  readonly #objects = new Map<string, { ranges: number; whole?: Promise<Buffer | undefined> }>();

  constructor(store: ObjectStore) {
    this.#store = store;
  }

  /** Undefined if the compose has none. Damage may show only when a block is read. */
  async open(id: string): Promise<PackageIndex | undefined> {
    const head = await readHead(this.#store, id);
    if (!head) return undefined;
    const parts = PARTS.map((part, at) => {
      const top = head.tops[at];
      if (top === undefined) throw damaged(id);
      return [part, top ? [this.#blockAt(top, id, head.base)] : []];
    });
    return Object.fromEntries(parts);
  }

  #blockAt(place: Place, id: string, base: string | undefined): Block<unknown> {
    const [key, digest, level, offset, length, inBase] = place;
    const holder = inBase && base !== undefined ? base : id;
    const load = async (): Promise<Sorted<unknown>> => {
      const block = await this.#readRange(holder, { offset: HEAD_BYTES + offset, length });
      if (!block) throw damaged(holder);
      const text = gunzipSync(block, GZIP_OPTIONS);
      const items = JSON.parse(text.toString());
      if ((level === 0 ? blockDigest(text) : digestOfPlaces(items)) !== digest) throw damaged(holder);
      return level === 0
        ? (items as [string, unknown][]).map(([key, value]) => ({ key, value }))
        : (items as Place[]).map((each) => this.#blockAt(each, holder, base));
    };
    const read = (): Promise<Sorted<unknown>> => {
      const items = this.#blocks.get(digest) ?? load();
      this.#blocks.set(digest, items);
      return items;
    };
    return { key, digest, level, read };
  }

  async #readRange(id: string, range: ByteRange): Promise<Buffer | undefined> {
    const object = this.#objects.get(id) ?? { ranges: 0 };
    this.#objects.set(id, object);
    if (++object.ranges <= MOST_RANGES) return readObject(this.#store, packageIndexKey(id), range);
    object.whole ??= readObject(this.#store, packageIndexKey(id));
    return (await object.whole)?.subarray(range.offset, range.offset + range.length);
  }
}
