// The first files of a directory of a compose, for a cost that does not follow the directory's size.

import { constants, gunzipSync } from 'node:zlib';
import * as z from 'zod';
import { parseStored } from '../storage/format.ts';
import { type ObjectStore, readObject } from '../storage/object-store.ts';
import type { Directories } from './directories.ts';
import { composeIndexKey } from './names.ts';

const Start = z.object({ files: z.array(z.object({ name: z.string(), sizeBytes: z.number() })) });
export type ListedFile = z.infer<typeof Start>['files'][number];

/** A little more than a file takes in a compressed listing. Its SHA-256 is most of that. */
const BYTES_A_FILE = 64;
/** A quote within a string is escaped, so this is found only between two files. */
const BETWEEN_FILES = ',{"name":';

/** Up to `count` files. The start of a listing cannot be checked against its CRC, so serve no file by this. */
export async function readListingStart(
  store: ObjectStore,
  id: string,
  place: NonNullable<ReturnType<Directories['get']>>,
  count: number,
): Promise<ListedFile[]> {
  const key = composeIndexKey(place.of ?? id, 'listings');
  let member = Buffer.alloc(0);
  for (let wanted = count * BYTES_A_FILE; ; wanted = member.length) {
    const length = Math.min(wanted, place.length - member.length);
    const more = await readObject(store, key, { offset: place.offset + member.length, length });
    if (more?.length !== length) throw new Error(`The index of compose ${id} is missing or damaged.`);
    member = Buffer.concat([member, more]);
    const text = gunzipSync(member, { finishFlush: constants.Z_SYNC_FLUSH }).toString();
    const pieces = text.split(BETWEEN_FILES, count + 1);
    if (pieces.length <= count && member.length < place.length) continue;
    const whole = pieces.length > count ? `${pieces.slice(0, count).join(BETWEEN_FILES)}]}` : text;
    return parseStored(Start, JSON.parse(whole), key).files;
  }
}
