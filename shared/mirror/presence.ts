import { mapLimited } from '../concurrency.ts';
import type { KojiFile } from '../koji/files.ts';
import type { Backend } from './mirror.ts';
import { getRecords, isCurrent, kojiKey } from './records.ts';

export interface Presence {
  readonly present: KojiFile[];
  /** Not there yet, and under someone's lease. */
  readonly busy: KojiFile[];
  readonly lacking: KojiFile[];
}

const SLICE_FILES = 10_000;

/** Sorts files by what the mirror has, at one request for a hundred. */
export async function checkPresence({ store, table, now }: Backend, files: readonly KojiFile[]): Promise<Presence> {
  const presence: Presence = { present: [], busy: [], lacking: [] };
  for (let start = 0; start < files.length; start += SLICE_FILES) {
    const slice = files.slice(start, start + SLICE_FILES);
    const records = await getRecords(
      table,
      slice.map((file) => kojiKey(file.path)),
    );
    const places = await mapLimited(slice, 32, async (file): Promise<keyof Presence> => {
      const key = kojiKey(file.path);
      const record = records.get(key);
      // People do delete files from a directory by hand.
      const intact = async (): Promise<boolean> => (await store.head(key))?.sizeBytes === record?.stored?.sizeBytes;
      if (isCurrent(record, file) && (!store.headIsFree || (await intact()))) return 'present';
      return (record?.leaseExpiresAtMs ?? 0) > now() ? 'busy' : 'lacking';
    });
    for (const [index, file] of slice.entries()) presence[places[index] ?? 'lacking'].push(file);
  }
  return presence;
}
