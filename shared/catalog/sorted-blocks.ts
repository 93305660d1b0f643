// Rows in order of key, as a tree of small blocks. A block is read only when it is needed, and has a digest of all the
// rows under it, so two trees are compared by reading only where they differ.
import { mapLimited } from '../runtime/concurrency.ts';

export interface Row<Value> {
  readonly key: string;
  readonly value: Value;
}

export interface Block<Value> {
  /** That of the first row under it. */
  readonly key: string;
  readonly digest: string;
  /** At 0 it holds rows, and above that blocks. */
  readonly level: number;
  read(): Promise<Sorted<Value>>;
}

/** In order of key. Plain rows will do, for what is not stored as blocks. */
export type Sorted<Value> = readonly (Row<Value> | Block<Value>)[];

const READS_AT_ONCE = 16;

/** Groups items that are already in order of key. */
export function* rowsByKey<T>(items: readonly T[], keyOf: (item: T) => string): Generator<Row<T[]>> {
  for (let from = 0, to = 0; from < items.length; from = to) {
    const key = keyOf(items[from] as T);
    while (to < items.length && keyOf(items[to] as T) === key) to++;
    yield { key, value: items.slice(from, to) };
  }
}

function isBlock<Value>(item: Row<Value> | Block<Value> | undefined): item is Block<Value> {
  return item !== undefined && 'digest' in item;
}

/** The position of the last item that begins at or before `key`, or -1. */
function placeOf(items: Sorted<unknown>, key: string): number {
  return items.findLastIndex((item) => item.key <= key);
}

export async function findValue<Value>(items: Sorted<Value>, key: string): Promise<Value | undefined> {
  const item = items[placeOf(items, key)];
  if (isBlock(item)) return findValue(await item.read(), key);
  return item?.key === key ? item.value : undefined;
}

/** Without the items that have nothing after `key`. */
function itemsAfter<Value>(items: Sorted<Value>, key: string): Sorted<Value> {
  const at = placeOf(items, key);
  return items.slice(isBlock(items[at]) ? at : at + 1);
}

export async function* keysAfter(items: Sorted<unknown>, key: string): AsyncGenerator<string> {
  for (const item of itemsAfter(items, key)) {
    if (isBlock(item)) yield* keysAfter(await item.read(), key);
    else yield item.key;
  }
}

/** The rows after `after` that only one side has, or that differ. The caller expects to take `wanted` of them. */
export async function* differingRows<Value>(
  sides: readonly [Sorted<Value>, Sorted<Value>],
  after: string,
  wanted = Number.POSITIVE_INFINITY,
): AsyncGenerator<{ key: string; values: (Value | undefined)[] }> {
  await readAhead(sides, after, wanted);
  // Each side's next item is the last of its stack.
  const stacks = sides.map((items) => itemsAfter(items, after).toReversed());
  for (;;) {
    const tops = stacks.map((stack) => stack.at(-1));
    const [key] = tops.flatMap((top) => top?.key ?? []).sort();
    if (key === undefined) return;
    const firsts = tops.map((top) => (top?.key === key ? top : undefined));
    const blocks = firsts.filter(isBlock);
    if (blocks.length === 0) {
      for (const [side, row] of firsts.entries()) if (row) stacks[side]?.pop();
      const values = firsts.map((row) => (row as Row<Value> | undefined)?.value);
      if (JSON.stringify(values[0]) !== JSON.stringify(values[1])) yield { key, values };
    } else if (blocks[0]?.digest === blocks[1]?.digest) {
      for (const stack of stacks) stack.pop();
    } else {
      const level = Math.max(...blocks.map((block) => block.level));
      await Promise.all(
        firsts.map(async (first, side) => {
          if (!isBlock(first) || first.level < level) return;
          stacks[side]?.splice(-1, 1, ...itemsAfter(await first.read(), after).toReversed());
        }),
      );
    }
  }
}

/**
 * S3 is slow to give blocks one by one, so this reads those that will be needed, a level at a time. Each block that only
 * one side has holds a difference, so the first `wanted` of each side are enough.
 */
async function readAhead(sides: readonly Sorted<unknown>[], after: string, wanted: number): Promise<void> {
  const blocksIn = (items: Sorted<unknown>): Block<unknown>[] => itemsAfter(items, after).filter(isBlock);
  for (let blocks = sides.map(blocksIn); blocks.some(({ length }) => length > 0); ) {
    const digests = blocks.map((own) => new Set(own.map(({ digest }) => digest)));
    const unshared = blocks.map((own, side) =>
      own.filter(({ digest }) => !digests[1 - side]?.has(digest)).slice(0, wanted),
    );
    const level = unshared.flat().reduce((highest, block) => Math.max(highest, block.level), 0);
    const open = async (block: Block<unknown>): Promise<Block<unknown>[]> =>
      block.level < level ? [block] : blocksIn(await block.read());
    blocks = await Promise.all(unshared.map(async (own) => (await mapLimited(own, READS_AT_ONCE, open)).flat()));
  }
}
