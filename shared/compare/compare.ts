import type { Compose } from '../catalog/composes.ts';
import type { PackageIndex } from '../catalog/package-index.ts';
import { PackageIndexReader } from '../catalog/package-index-file.ts';
import { differingRows } from '../catalog/sorted-blocks.ts';
import type { Mirror } from '../mirror/mirror.ts';
import { mapLimited } from '../runtime/concurrency.ts';
import { unlessDamaged } from '../storage/format.ts';
import { withChangelog } from './changelog.ts';
import type { Comparison } from './differences.ts';
import { indexFromContents } from './open-index.ts';
import { differencesOf, type Paired } from './versions.ts';

interface Page {
  /** The differences of one package stay together, so there may be a few more. @default all */
  readonly limit?: number | undefined;
  /** `next` of the page before. */
  readonly after?: string | undefined;
}

interface Found {
  readonly paired: Paired[];
  readonly next: string | null;
}

const CHANGELOGS_AT_ONCE = 16;

/** For two finished composes. What it reads follows the number of differences. Throws NotOnRecord. */
export async function compareComposes(
  mirror: Pick<Mirror, 'store' | 'table'>,
  before: Compose,
  after: Compose,
  page: Page = {},
): Promise<Comparison> {
  const { store } = mirror;
  const reader = new PackageIndexReader(store);
  const indexes = await Promise.all([before, after].map(({ id }) => unlessDamaged(reader.open(id))));
  const compare = async ([old, current]: readonly (PackageIndex | undefined)[]): Promise<Found> =>
    findDifferences(
      old ?? (await indexFromContents(store, before, { withReasons: false })),
      current ?? (await indexFromContents(store, after, { withReasons: false })),
      page,
    );
  const { paired, next } = (await unlessDamaged(compare(indexes))) ?? (await compare([]));
  const change = (total: 'bytes' | 'packages'): number => (after.built?.[total] ?? 0) - (before.built?.[total] ?? 0);
  return {
    sizeChangeBytes: change('bytes'),
    rpmCountChange: change('packages'),
    differences: await mapLimited(paired, CHANGELOGS_AT_ONCE, async ({ difference, changelogOf }) =>
      changelogOf ? withChangelog(mirror, difference, ...changelogOf) : difference,
    ),
    next,
  };
}

async function findDifferences(
  old: PackageIndex,
  current: PackageIndex,
  { limit = Number.POSITIVE_INFINITY, after = '' }: Page,
): Promise<Found> {
  const paired: Paired[] = [];
  let last = after;
  for await (const { key, values } of differingRows([old.sources, current.sources], after, limit + 1)) {
    const own = differencesOf(values[0], values[1]);
    if (own.length > 0 && paired.length >= limit) return { paired, next: last };
    paired.push(...own);
    last = key;
  }
  return { paired, next: null };
}
