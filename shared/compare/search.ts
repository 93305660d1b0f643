import { getComposes, newestComposes } from '../catalog/compose-order.ts';
import { type Compose, getCompose, orderOf } from '../catalog/composes.ts';
import { listLatest } from '../catalog/latest.ts';
import type { PackageIndex } from '../catalog/package-index.ts';
import { PackageIndexReader } from '../catalog/package-index-file.ts';
import { keysAfter } from '../catalog/sorted-blocks.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { mapLimited } from '../runtime/concurrency.ts';
import { unlessDamaged } from '../storage/format.ts';
import type { Table } from '../storage/table.ts';
import { type FoundRpms, findRpms } from './find-rpms.ts';
import { indexFromContents, NotOnRecord } from './open-index.ts';

export interface SearchOptions {
  /** The names of the only composes to search. @default all */
  readonly names?: readonly string[] | undefined;
  /** `next` of the page before. */
  readonly after?: string | undefined;
  /** Search this finished compose alone. */
  readonly only?: Compose | undefined;
}

export interface Searched extends FoundRpms {
  readonly compose: Compose;
  /** One that was skipped is large and has no usable index. Search it with `only`. */
  readonly state: 'found' | 'absent' | 'skipped' | 'unreadable';
}

export interface Search {
  /** Newest first. The first page also has each compose that a `latest-` name points to. */
  readonly composes: readonly Searched[];
  /** Longer names that begin with the one that was asked for. */
  readonly suggestions: readonly string[];
  /** If there are older composes, give this as `after` to search them. */
  readonly next: string | null;
}

const COMPOSES_A_PAGE = 8;
const COMPOSES_AT_ONCE = 8;
const MOST_SUGGESTIONS = 10;
/** How many packages one search reads the slow way before it skips the other composes that have no index. */
const MOST_UNINDEXED_PACKAGES = 50_000;

/** Says which composes have an RPM or a source package of exactly this name. */
export async function searchPackage(
  { store, table }: Pick<Mirror, 'store' | 'table'>,
  name: string,
  options: SearchOptions = {},
): Promise<Search> {
  const { composes, next } = options.only ? { composes: [options.only], next: null } : await pageOf(table, options);
  const suggestions = new Set<string>();
  const search = async (compose: Compose, index: PackageIndex): Promise<Searched> => {
    const found = await findRpms(index, name);
    for (const longer of await namesBeginning(index, name)) suggestions.add(longer);
    return { compose, state: found.rpms.length > 0 ? 'found' : 'absent', ...found };
  };

  const reader = new PackageIndexReader(store);
  const quick = await mapLimited(composes, COMPOSES_AT_ONCE, (compose) =>
    unlessDamaged(reader.open(compose.id).then((index) => index && search(compose, index))),
  );
  let unindexedPackages = 0;
  const slowly = async (compose: Compose): Promise<Searched> => {
    const unknown = { compose, rpms: [], moreRpms: 0 };
    if (unindexedPackages >= MOST_UNINDEXED_PACKAGES) return { ...unknown, state: 'skipped' };
    unindexedPackages += compose.built?.packages ?? 0;
    try {
      return await search(compose, await indexFromContents(store, compose, { withReasons: true }));
    } catch (error) {
      if (error instanceof NotOnRecord) return { ...unknown, state: 'unreadable' };
      throw error;
    }
  };
  const searched = await mapLimited(composes, 1, async (compose, at) => quick[at] ?? slowly(compose));
  return { composes: searched, suggestions: [...suggestions].sort().slice(0, MOST_SUGGESTIONS), next };
}

/** It is the first page if the compose that `after` names has expired. */
async function pageOf(
  table: Table,
  { names, after = '' }: SearchOptions,
): Promise<{ composes: Compose[]; next: string | null }> {
  const isAllowed = ({ name }: Compose): boolean => names?.includes(name) ?? true;
  const named = await getCompose(table, after);
  const before = named && isAllowed(named) ? named : undefined;
  const newest = await newestComposes(table, COMPOSES_A_PAGE + 1, { before, names });
  const page = newest.slice(0, COMPOSES_A_PAGE);
  const latest = (before ? [] : await listLatest(table)).map(({ id }) => id);
  const others = await getComposes(
    table,
    latest.filter((id) => !page.some((compose) => compose.id === id)),
  );
  return {
    composes: [...page, ...others.values()]
      .filter((compose) => compose.status === 'FINISHED' && isAllowed(compose))
      .sort((a, b) => orderOf(b) - orderOf(a)),
    next: newest.length > page.length ? (page.at(-1)?.id ?? null) : null,
  };
}

async function namesBeginning({ names }: PackageIndex, start: string): Promise<string[]> {
  const found: string[] = [];
  for await (const name of keysAfter(names, start)) {
    if (!name.startsWith(start) || found.push(name) === MOST_SUGGESTIONS) break;
  }
  return found;
}
