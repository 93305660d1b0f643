import * as z from 'zod';
import { errorCode, messageOf } from '../runtime/errors.ts';
import type { Table } from './table.ts';

/** The version of everything stored: table records, indexes and queued jobs. */
export const FORMAT_VERSION = 1;

/** The version of an index that is packed, or holds only its differences from another. Format 1 would misread it. */
export const PATCH_FORMAT = 2;

/** The version of a local directory's own files: its table and `mirror.json`. In 1, the table was a LevelDB. */
export const DIRECTORY_FORMAT = 2;

/** The table cannot be trusted, and the objects are as they were. */
export class TableDamaged extends Error {
  override readonly name = 'TableDamaged';

  constructor(table: string, how: string) {
    super(`${table} cannot be used: ${how}. Rebuild it from the stored files with: koji-mirror recover`);
  }
}

export function laterFormat(what: string, version: number, known: number): Error {
  return new Error(`${what} has format version ${version}, and this release reads ${known}. Upgrade koji-mirror.`);
}

/** Parses something this program stored, refusing by name what a later release wrote. */
export function parseStored<T>(schema: z.ZodType<T>, value: unknown, what: string, known = FORMAT_VERSION): T {
  const version = typeof value === 'object' && value !== null && 'v' in value ? value.v : undefined;
  if (typeof version === 'number' && version > known) throw laterFormat(what, version, known);
  const result = schema.safeParse(value);
  if (!result.success) throw new Error(`${what} is damaged: ${z.prettifyError(result.error)}`);
  return result.data;
}

/** The items of one partition, parsed, by `sk` and in its order. */
export async function readPartition<T>(table: Table, pk: string, schema: z.ZodType<T>): Promise<Map<string, T>> {
  const items = new Map<string, T>();
  for await (const item of table.query(pk))
    items.set(String(item.sk), parseStored(schema, item, `The record of ${pk} ${item.sk}`));
  return items;
}

/** As opposed to a store that does not answer, after which nothing may be concluded. */
export function isDamage(error: unknown): boolean {
  return (
    error instanceof SyntaxError ||
    error instanceof z.ZodError ||
    // What S3 says to a range of an object that has been cut short.
    (error instanceof Error && error.name === 'InvalidRange') ||
    /^Z_/.test(errorCode(error) ?? '') ||
    / is (damaged|missing)/.test(messageOf(error))
  );
}

export function unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (isDamage(error)) return undefined;
    throw error;
  });
}
