// Where a build came from, as the hub tells it.
import * as z from 'zod';
import { type BuildDetails, type BuildInfo, getBuildDetails, getBuildInfos } from './builds.ts';
import { type KojiClient, kwargs } from './client.ts';
import { imageDataOf, parentIdsOf, remoteSourcesOf } from './containers.ts';
import { KojiFault } from './errors.ts';
import { NotInKoji } from './files.ts';
import { ComponentRow, listComponents } from './lineage.ts';
import { BUILD_STATES, orThrow } from './listing.ts';
import { BuildRow, nvr, nvra, RpmRow } from './rpms.ts';

const text = z.string().nullish();
const BuildrootRow = z.object({
  id: z.number(),
  cg_name: text,
  cg_version: text,
  host_name: text,
  host_os: text,
  container_type: text,
  container_arch: text,
  arch: text,
  tag_name: text,
});

export interface Provenance {
  readonly nvr: string;
  readonly id: number;
  readonly state: string;
  readonly source: string | null;
  readonly task: number | null;
  readonly generator: string | null;
  readonly buildroots: readonly Buildroot[];
  /** Nearest first. `nvr` is null for one that the hub does not know. */
  readonly parents: readonly { id: number; nvr: string | null; state: string; depth: number }[];
  readonly pullSpecs: readonly string[];
  readonly digests: Readonly<Record<string, string>>;
  /** For a source container: the image whose sources it holds. */
  readonly sourcesFor: string | null;
  readonly remoteSources: ReturnType<typeof remoteSourcesOf>;
  /** The RPMs inside each image. */
  readonly components: readonly { archive: string; rpms: readonly ComponentRpm[] }[];
}

interface Buildroot {
  readonly id: number;
  readonly generator: string | null;
  readonly generatorVersion: string | null;
  readonly type: string | null;
  readonly arch: string | null;
  readonly host: string | null;
  readonly tag: string | null;
  readonly rpms: readonly ComponentRpm[];
}

export interface ComponentRpm {
  readonly nvra: string;
  /** From a repository outside Koji. */
  readonly external: boolean;
}

export interface Described extends BuildDetails {
  readonly rpms: readonly RpmRow[];
}

/** A build in any state. Throws NotInKoji. */
export async function describeBuild(koji: KojiClient, name: string, signal: AbortSignal): Promise<Described> {
  const [row] = await koji.multiCall([{ method: 'getBuild', params: [name] }], BuildRow.nullable(), { signal });
  if (row instanceof KojiFault && !/invalid format/i.test(row.message)) throw row;
  const [details] =
    row && !(row instanceof KojiFault) ? await getBuildDetails(koji, [row.id], new Set([row.id]), signal) : [];
  if (!details) throw new NotInKoji(`Koji has no build named ${name}. Give its name-version-release, with no arch.`);
  const rpms = await koji.call('listRPMs', [kwargs({ buildID: details.info.id })], z.array(RpmRow), { signal });
  return { ...details, rpms };
}

export async function provenanceOf(koji: KojiClient, build: Described, signal: AbortSignal): Promise<Provenance> {
  const { info, archives } = build;
  const image = imageDataOf(info);
  const images = archives.filter(({ btype }) => btype === 'image');
  const inside = await listComponents(
    koji,
    images.map(({ id }) => id),
    signal,
  );
  return {
    nvr: nvr(info),
    id: info.id,
    state: stateOf(info),
    source: info.source ?? null,
    task: info.task_id ?? null,
    generator: info.cg_name ?? null,
    buildroots: await buildrootsOf(koji, build, signal),
    parents: await ancestorsOf(koji, info, signal),
    pullSpecs: image?.index?.pull ?? [],
    digests: image?.index?.digests ?? {},
    sourcesFor: image?.sources_for_nvr ?? null,
    remoteSources: remoteSourcesOf(info),
    components: images
      .map(({ filename }, index) => ({ archive: filename, rpms: componentsOf(inside[index]) }))
      .filter(({ rpms }) => rpms.length > 0),
  };
}

async function buildrootsOf(
  koji: KojiClient,
  { rpms, archives }: Described,
  signal: AbortSignal,
): Promise<Buildroot[]> {
  const ids = [...new Set([...rpms, ...archives].flatMap((row) => row.buildroot_id ?? []))].sort((a, b) => a - b);
  const rows = await koji.multiCall(
    ids.map((id) => ({ method: 'getBuildroot', params: [id] })),
    BuildrootRow,
    { signal },
  );
  const listings = ids.map((id) => ({ method: 'listRPMs', params: [kwargs({ componentBuildrootID: id })] }));
  const installed = (await koji.multiCall(listings, z.array(ComponentRow), { signal, batchSize: 20 })).map(orThrow);
  return rows.map(orThrow).map((row, index) => ({
    id: row.id,
    generator: row.cg_name ?? null,
    generatorVersion: row.cg_version ?? null,
    type: row.container_type ?? null,
    arch: row.container_arch ?? row.arch ?? null,
    host: row.host_name ?? row.host_os ?? null,
    tag: row.tag_name ?? null,
    rpms: componentsOf(installed[index]),
  }));
}

async function ancestorsOf(koji: KojiClient, info: BuildInfo, signal: AbortSignal): Promise<Provenance['parents']> {
  const seen = new Set([info.id]);
  const ancestors: Provenance['parents'][number][] = [];
  for (let level = [info], depth = 1; level.length > 0; depth++) {
    const ids = [...new Set(level.flatMap(parentIdsOf))].filter((id) => !seen.has(id));
    const infos = await getBuildInfos(koji, ids, signal);
    for (const id of ids) {
      const parent = infos.get(id);
      seen.add(id);
      ancestors.push({ id, nvr: parent ? nvr(parent) : null, state: stateOf(parent), depth });
    }
    level = [...infos.values()];
  }
  return ancestors;
}

function componentsOf(rows: readonly ComponentRow[] = []): ComponentRpm[] {
  return rows
    .map((row) => ({ nvra: nvra(row), external: row.build_id === null }))
    .sort((a, b) => (a.nvra < b.nvra ? -1 : 1));
}

function stateOf(info: BuildInfo | undefined): string {
  return BUILD_STATES[info?.state ?? -1] ?? 'unknown';
}
