import { fullInheritance, packageList, searchOrder } from '../inheritance.ts';
import { BuildKey, findNamed, requireBuild, requireNamed } from '../lookup.ts';
import { fail, matches, maybeInt, method, nameOrId, no, repr, unsupported, yes } from '../method.ts';
import { type Koji, liveAt, type Row, USER, type Versioned } from '../rows.ts';
import type { Table } from '../table.ts';

/** The tag's settings at the event. A tag that did not exist then is unknown. */
export function tagConfig(
  koji: Koji,
  key: string | number,
  event: number | null | undefined,
  strict: boolean,
): Row<'tag_config'> | undefined {
  const tag = findNamed(koji.tag, key);
  const config = tag && koji.tag_config.where('tag_id', tag.id).find(liveAt(event));
  return config ?? (strict ? fail(`No such tagInfo: ${repr(key)}`) : undefined);
}

function tagInfo(koji: Koji, { tag_id, create_event, revoke_event, ...config }: Row<'tag_config'>): object {
  return { ...koji.tag.get('id', tag_id), ...config, perm: null };
}

/** Of the rows that share a key, the one from the nearest tag. */
function nearest<Entry extends Versioned>(
  table: Table<Entry>,
  tagIds: number[],
  event: number | null | undefined,
  key: (row: Entry) => unknown,
): Omit<Entry, 'create_event' | 'revoke_event'>[] {
  const rows = tagIds.flatMap((id) => table.where('tag_id', id).filter(liveAt(event)));
  return rows
    .filter((row) => rows.find((other) => key(other) === key(row)) === row)
    .filter((row, at, kept) => kept.indexOf(row) === at)
    .map(({ create_event, revoke_event, ...row }) => row);
}

export const tagMethods = {
  getTag: method({ tagInfo: nameOrId, strict: no, event: maybeInt }, (koji, { tagInfo: key, strict, event }) => {
    const config = tagConfig(koji, key, event, strict);
    return config ? { ...tagInfo(koji, config), extra: {}, ...(event != null && { query_event: event }) } : null;
  }),

  listTags: method({ build: BuildKey.nullish() }, (koji, { build }) => {
    const listings = build == null ? null : koji.tag_listing.where('build_id', requireBuild(koji, build).id);
    const tagIds = listings?.filter(liveAt()).map((row) => row.tag_id);
    const configs = koji.tag_config.all().filter(liveAt());
    return configs.filter((row) => matches(tagIds, row.tag_id)).map((row) => tagInfo(koji, row));
  }),

  getFullInheritance: method({ tag: nameOrId, event: maybeInt }, (koji, { tag, event }) =>
    fullInheritance(koji, typeof tag === 'number' ? tag : requireNamed(koji, 'tag', tag).id, event),
  ),

  listPackages: method(
    {
      tagID: nameOrId,
      userID: unsupported,
      pkgID: nameOrId.nullish(),
      prefix: unsupported,
      inherited: no,
      with_dups: unsupported,
      event: maybeInt,
      queryOpts: unsupported,
      with_owners: yes,
    },
    (koji, { tagID, pkgID, inherited, event, with_owners }) => {
      const entries = packageList(koji, requireNamed(koji, 'tag', tagID).id, event, inherited);
      const wanted = pkgID == null ? null : requireNamed(koji, 'package', pkgID).id;
      return [...entries.values()]
        .filter((entry) => matches(wanted, entry.package_id))
        .map(({ create_event, revoke_event, ...entry }) => ({
          ...entry,
          package_name: koji.package.get('id', entry.package_id).name,
          tag_name: koji.tag.get('id', entry.tag_id).name,
          ...(with_owners && { owner_id: USER.id, owner_name: USER.name }),
        }));
    },
  ),

  getTagGroups: method(
    { tag: nameOrId, event: maybeInt, inherit: yes, incl_pkgs: yes, incl_reqs: yes, incl_blocked: no },
    (koji, { tag, event, inherit, incl_pkgs, incl_reqs, incl_blocked }) => {
      const tagIds = searchOrder(koji, requireNamed(koji, 'tag', tag).id, event, inherit);
      const shown = (row: { blocked: boolean }): boolean => incl_blocked || !row.blocked;
      const members = nearest(koji.group_package_listing, tagIds, event, (row) => `${row.group_id} ${row.package}`);
      return nearest(koji.group_config, tagIds, event, (row) => row.group_id)
        .filter(shown)
        .map((group) => ({
          ...group,
          name: koji.groups.get('id', group.group_id).name,
          ...(incl_pkgs && {
            packagelist: members.filter((row) => row.group_id === group.group_id && !group.blocked && shown(row)),
          }),
          ...(incl_reqs && { grouplist: [] }),
        }));
    },
  ),
};
