import * as z from 'zod';
import { KojiFault } from '../../../shared/koji/errors.ts';
import { packageList, searchOrder } from '../inheritance.ts';
import { fail, matches, maybeInt, maybeText, method, nameOrId, no, unsupported, yes } from '../method.ts';
import { type Koji, liveAt, type Row } from '../rows.ts';
import { archiveTypeColumns } from './archives.ts';
import { buildSummary, buildTypes } from './builds.ts';
import { Arches } from './rpms.ts';
import { tagConfig } from './tags.ts';

const COMPLETE = 1;
const scope = { tag: nameOrId, event: maybeInt, inherit: no };
/** True for the build tagged last, or a number for that many. */
const latest = z.union([z.boolean(), z.number()]).default(false);
const draft = z.boolean().nullish();

interface Query {
  readonly tag: string | number;
  readonly event?: number | null;
  readonly inherit: boolean;
  readonly latest: boolean | number;
  readonly strict: boolean;
  readonly package?: string | null;
  readonly type?: string | null;
  readonly draft?: boolean | null;
}

interface Tagged {
  readonly build: Row<'build'>;
  readonly info: object;
}

/** Nearest tag first, and within a tag the build tagged last first. Undefined for an unknown tag. */
function taggedBuilds(koji: Koji, query: Query): Tagged[] | undefined {
  const { event, type } = query;
  const tagId = tagConfig(koji, query.tag, event, query.strict)?.tag_id;
  if (tagId === undefined) return undefined;
  if (type && !koji.btype.find('name', type)) fail(`unsupported build type: ${type}`);
  // Blocks are inherited even when builds are not.
  const packages = packageList(koji, tagId, event, true);
  const counts = new Map<number, number>();
  const tagged: Tagged[] = [];
  for (const tag_id of searchOrder(koji, tagId, event, query.inherit)) {
    const listings = koji.tag_listing.where('tag_id', tag_id).filter(liveAt(event));
    listings.sort((a, b) => b.create_event - a.create_event || b.build_id - a.build_id);
    for (const { build_id, create_event } of listings) {
      const build = koji.build.get('id', build_id);
      if (build.state !== COMPLETE || packages.get(build.pkg_id)?.blocked !== false) continue;
      if (!matches(query.package, koji.package.get('id', build.pkg_id).name) || !matches(query.draft, build.draft))
        continue;
      if (type && !buildTypes(koji, build_id).includes(type)) continue;
      const count = counts.get(build.pkg_id) ?? 0;
      if (query.latest && count >= Number(query.latest)) continue;
      counts.set(build.pkg_id, count + 1);
      const listing = { tag_id, tag_name: koji.tag.get('id', tag_id).name, create_event };
      const typed =
        type === 'maven'
          ? koji.maven_builds.find('build_id', build_id)
          : type === 'win'
            ? koji.win_builds.find('build_id', build_id)
            : {};
      tagged.push({ build, info: { ...buildSummary(koji, build), ...listing, ...prefixMaven(typed) } });
    }
  }
  return tagged;
}

/** Tag listings prefix the Maven coordinates, whose `version` would otherwise hide the build's. */
function prefixMaven(columns: object = {}): object {
  const rename = (name: string): string => name.replace(/^(group_id|artifact_id|version)$/, 'maven_$1');
  return Object.fromEntries(Object.entries(columns).map(([name, value]) => [rename(name), value]));
}

/** `[files, builds]`. A build listed by several tags gives its files once. */
function withFiles(tagged: Tagged[] | undefined, filesOf: (buildId: number) => object[]): object[][] {
  if (!tagged) return [];
  return [[...new Set(tagged.map(({ build }) => build.id))].flatMap(filesOf), tagged.map(({ info }) => info)];
}

export const taggedMethods = {
  listTagged: method(
    {
      ...scope,
      prefix: unsupported,
      latest,
      package: maybeText,
      owner: unsupported,
      type: maybeText,
      strict: yes,
      extra: no,
      draft,
    },
    (koji, query) =>
      (taggedBuilds(koji, query) ?? []).map(({ build, info }) =>
        query.extra ? { ...info, extra: build.extra } : info,
      ),
  ),

  listTaggedRPMS: method(
    {
      ...scope,
      latest,
      package: maybeText,
      arch: Arches,
      rpmsigs: no,
      owner: unsupported,
      type: maybeText,
      strict: yes,
      extra: yes,
      draft,
    },
    (koji, query) =>
      withFiles(taggedBuilds(koji, query), (buildId) =>
        koji.rpminfo
          .where('build_id', buildId)
          .filter((rpm) => matches(query.arch?.length ? query.arch : null, rpm.arch))
          .flatMap(({ extra, ...columns }) => {
            const rpm = query.extra ? { ...columns, extra } : columns;
            if (!query.rpmsigs) return [rpm];
            const sigkeys = koji.rpmsigs.where('rpm_id', rpm.id).map((row) => row.sigkey);
            return (sigkeys.length > 0 ? sigkeys : [null]).map((sigkey) => ({ ...rpm, sigkey }));
          }),
      ),
  ),

  listTaggedArchives: method(
    { ...scope, latest, package: maybeText, type: maybeText, strict: yes, extra: yes },
    (koji, query) => {
      const tagged = taggedBuilds(koji, query);
      if (query.type && !['maven', 'win'].includes(query.type)) fail(`unsupported archive type: ${query.type}`);
      // Koji 1.35.3 builds invalid SQL for this pair. A client must not come to rely on it.
      if (query.package && query.event != null) {
        throw new KojiFault(
          1,
          `<class 'psycopg2.errors.AmbiguousColumn'>: column reference "create_event" is ambiguous`,
        );
      }
      return withFiles(tagged, (buildId) =>
        koji.archiveinfo.where('build_id', buildId).flatMap((archive) => {
          const typed = archiveTypeColumns(koji, archive, query.type);
          const { extra, ...columns } = archive;
          const btype = koji.btype.get('id', archive.btype_id).name;
          return typed ? [{ ...columns, btype, ...prefixMaven(typed), ...(query.extra && { extra }) }] : [];
        }),
      );
    },
  ),
};
