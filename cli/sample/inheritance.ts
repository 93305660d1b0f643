import { type Koji, liveAt, type Row } from './rows.ts';

type Event = number | null | undefined;

interface Link extends Omit<Row<'tag_inheritance'>, 'tag_id' | 'create_event' | 'revoke_event'> {
  name: string;
  child_id: number;
  currdepth: number;
  /** How many more generations may follow; null for no limit. */
  nextdepth: number | null;
  /** The package filters of every link on the way here. */
  filter: string[];
}

/** A tag's ancestors in the order Koji searches them: depth first, by priority. */
export function fullInheritance(koji: Koji, tagId: number, event: Event): Link[] {
  const links: Link[] = [];
  const visit = (
    child: number,
    path: number[],
    depthLeft: number | null,
    filters: string[],
    noconfig: boolean,
  ): void => {
    if (depthLeft !== null && depthLeft < 1) return;
    const parents = koji.tag_inheritance.where('tag_id', child).filter(liveAt(event));
    for (const { tag_id, create_event, revoke_event, ...row } of parents.sort((a, b) => a.priority - b.priority)) {
      if (path.includes(row.parent_id) || (row.intransitive && path.length > 1)) continue;
      const nextdepth = depthLeft === null ? row.maxdepth : Math.min(row.maxdepth ?? depthLeft, depthLeft) - 1;
      const filter = row.pkg_filter ? [...filters, row.pkg_filter] : filters;
      // In Koji this carries over to the later siblings too.
      noconfig ||= row.noconfig;
      const givesAsMuch = (earlier: Link): boolean =>
        earlier.parent_id === row.parent_id &&
        (earlier.nextdepth ?? Infinity) >= (nextdepth ?? Infinity) &&
        (noconfig || !earlier.noconfig) &&
        earlier.filter.length === 0;
      if (links.some(givesAsMuch)) continue;
      const { name } = koji.tag.get('id', row.parent_id);
      links.push({ ...row, name, child_id: child, currdepth: path.length, nextdepth, filter });
      visit(row.parent_id, [...path, row.parent_id], nextdepth, filter, noconfig);
    }
  };
  visit(tagId, [tagId], null, [], false);
  return links;
}

/** The tag, then its ancestors if they are wanted. A tag reached by two routes may appear twice. */
export function searchOrder(koji: Koji, tagId: number, event: Event, inherit: boolean): number[] {
  return [tagId, ...(inherit ? fullInheritance(koji, tagId, event) : []).map((link) => link.parent_id)];
}

/** The entry that decides each package's standing in the tag, by package id: the nearest that no filter hides. */
export function packageList(
  koji: Koji,
  tagId: number,
  event: Event,
  inherit: boolean,
): Map<number, Row<'tag_packages'>> {
  const entries = new Map<number, Row<'tag_packages'>>();
  const ancestors = inherit ? fullInheritance(koji, tagId, event) : [];
  for (const { parent_id, filter } of [{ parent_id: tagId, filter: [] }, ...ancestors]) {
    const patterns = filter.map((pattern) => new RegExp(`^(?:${pattern})`));
    for (const entry of koji.tag_packages.where('tag_id', parent_id).filter(liveAt(event))) {
      const visible = patterns.every((pattern) => pattern.test(koji.package.get('id', entry.package_id).name));
      if (visible && !entries.has(entry.package_id)) entries.set(entry.package_id, entry);
    }
  }
  return entries;
}
