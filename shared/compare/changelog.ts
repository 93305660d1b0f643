import type { IndexedVersion } from '../catalog/package-index.ts';
import { unpackHeader } from '../mirror/header-packs.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { getRecords, type HeaderLocation, kojiKey, retainedKey } from '../mirror/records.ts';
import { CHANGELOG_ENTRIES } from '../rpm/describe.ts';
import type { RpmPackage } from '../rpm/package.ts';
import { unlessDamaged } from '../storage/format.ts';
import { readObject } from '../storage/object-store.ts';
import type { Difference } from './differences.ts';

type Changelog = RpmPackage['changelog'];
type Storage = Pick<Mirror, 'store' | 'table'>;

/** `difference` with the entries that `to` has and `since` lacks. */
export async function withChangelog(
  mirror: Storage,
  difference: Difference,
  since: IndexedVersion,
  to: IndexedVersion,
): Promise<Difference> {
  const [old, current] = await Promise.all([readChangelog(mirror, since), readChangelog(mirror, to)]);
  const entries = old && current ? newEntries(old, current) : [];
  const gap =
    old && current
      ? entries.length >= CHANGELOG_ENTRIES &&
        `Only the newest ${CHANGELOG_ENTRIES} changelog entries are on record. There may be more new ones.`
      : 'Its changelog cannot be read, because a stored header is missing or damaged.';
  return {
    ...difference,
    notes: gap ? [...difference.notes, gap] : difference.notes,
    changelog: entries.map(({ timeSeconds, author, text }) => ({
      time: new Date(timeSeconds * 1000).toISOString(),
      author,
      text,
    })),
    changelogIsWhole: !gap,
  };
}

/** The entries above the first that both have. Dates cannot tell that, since many entries are of one day. */
export function newEntries(old: Changelog, current: Changelog): Changelog {
  const [oldTexts = [], texts = []] = [old, current].map((entries) => entries.map((entry) => JSON.stringify(entry)));
  const countIn = (list: readonly string[], text: string): number => list.filter((each) => each === text).length;
  // An entry that is repeated word for word is new as often as the old changelog lacks it.
  const shared = texts.findIndex((text, at) => countIn(texts.slice(at), text) <= countIn(oldTexts, text));
  if (shared >= 0) return current.slice(0, shared);
  // The old changelog may have had earlier entries too, before it was cut short.
  const earliest = old.at(-1)?.timeSeconds ?? 0;
  return current.filter(({ timeSeconds }) => timeSeconds >= earliest);
}

async function readChangelog({ store, table }: Storage, { lead }: IndexedVersion): Promise<Changelog | undefined> {
  if (!lead) return undefined;
  const readAt = async (header: HeaderLocation | undefined): Promise<Changelog | undefined> => {
    const member = header && (await unlessDamaged(readObject(store, header.pack, header)));
    try {
      return member && unpackHeader(member, lead.sha256).changelog;
    } catch {
      return undefined;
    }
  };
  const changelog = await readAt(lead.header);
  if (changelog) return changelog;
  // A repair or a recovery stores headers again, and the file's record then says where.
  const records = await getRecords(table, [kojiKey(lead.path), retainedKey(lead.sha256)]);
  return readAt(
    [...records.values()].find(({ stored }) => stored?.sha256 === lead.sha256 && stored.header)?.stored?.header,
  );
}
