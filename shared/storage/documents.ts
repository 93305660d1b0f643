import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import type * as z from 'zod';
import { FORMAT_VERSION, parseStored } from './format.ts';
import { type ObjectStore, type Precondition, putObject } from './object-store.ts';

/** A document is gzipped JSON lines: a head that names the format version, then any number of rows. */
export interface Document<Head, Row> {
  readonly head: Head;
  readonly rows: readonly Row[];
}

export interface DocumentSchema<Head, Row> {
  readonly head: z.ZodType<Head>;
  readonly row: z.ZodType<Row>;
}

const CHUNK_BYTES = 256 * 1024;

export function writeDocument(
  store: ObjectStore,
  key: string,
  document: Document<object, unknown>,
  precondition: Precondition = 'any',
): Promise<boolean> {
  // Errors reach the reader of the last stream, so the callback has nothing to do.
  const body = pipeline(Readable.from(linesOf(document)), createGzip({ level: 3, chunkSize: CHUNK_BYTES }), () => {});
  return putObject(store, key, body, precondition);
}

export async function readDocument<Head, Row>(
  store: ObjectStore,
  key: string,
  schema: DocumentSchema<Head, Row>,
): Promise<Document<Head, Row> | undefined> {
  const object = await store.open(key);
  if (!object) return undefined;
  let head: Head | undefined;
  const rows: Row[] = [];
  let rest = '';
  const text = pipeline(Readable.from(object.body), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
  for await (const chunk of text.setEncoding('utf8')) {
    const lines = `${rest}${chunk}`.split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines) {
      if (head === undefined) head = parseStored(schema.head, JSON.parse(line), key);
      else rows.push(parseStored(schema.row, JSON.parse(line), key));
    }
  }
  if (head === undefined || rest !== '') throw new Error(`${key} is damaged: it ends early.`);
  return { head, rows };
}

/** Returns the document at `key`, making it if there is none. Workers that race all get the first one written. */
export async function documentOnce<Head extends object, Row>(
  store: ObjectStore,
  key: string,
  schema: DocumentSchema<Head, Row>,
  make: () => Promise<Document<Head, Row>>,
): Promise<Document<Head, Row>> {
  const existing = await readDocument(store, key, schema);
  if (existing) return existing;
  const made = await make();
  if (await writeDocument(store, key, made, 'absent')) return made;
  const winner = await readDocument(store, key, schema);
  if (!winner) throw new Error(`${key} can be neither written nor read.`);
  return winner;
}

function* linesOf({ head, rows }: Document<object, unknown>): Generator<string> {
  let text = `${JSON.stringify({ v: FORMAT_VERSION, ...head })}\n`;
  for (const row of rows) {
    text += `${JSON.stringify(row)}\n`;
    if (text.length < CHUNK_BYTES) continue;
    yield text;
    text = '';
  }
  if (text !== '') yield text;
}
