// A mirror with many packages and composes, for what only reads their records, package indexes and changelogs.
import { createHash } from 'node:crypto';
import { placeCompose } from '../../shared/catalog/compose-order.ts';
import { addCompose, type Compose } from '../../shared/catalog/composes.ts';
import type { Content } from '../../shared/catalog/contents.ts';
import { moveLatest } from '../../shared/catalog/latest.ts';
import { composeDate } from '../../shared/catalog/names.ts';
import { writePackageIndex } from '../../shared/catalog/package-index-file.ts';
import { indexRows } from '../../shared/compose/index-rows.ts';
import { storedPackages } from '../../shared/compose/packages.ts';
import { treesOfCompose } from '../../shared/compose/trees.ts';
import { parseConfig } from '../../shared/config/file.ts';
import { HeaderPacker } from '../../shared/mirror/header-packs.ts';
import type { Mirror } from '../../shared/mirror/mirror.ts';
import { RpmReader } from '../../shared/rpm/reader.ts';
import { newRunId } from '../../shared/runs/run.ts';
import { mapLimited } from '../../shared/runtime/concurrency.ts';
import { makeRpm } from './make-rpm.ts';

const RPMS = [
  ['', 'src'],
  ['', 'x86_64'],
  ['-devel', 'x86_64'],
  ['-libs', 'x86_64'],
];
/** All that a first page reads. */
const INDEXED = 10;
const HOUR_MS = 3_600_000;

const sha256 = (text: string) => createHash('sha256').update(text).digest('hex');

/** The name of a source package. Each has four RPMs. */
export function packageName(n: number): string {
  return `pkg-${sha256(String(n)).slice(0, 8)}`;
}

function rowsOf(n: number, version: number): Content[] {
  const numbers = { version: String(version), release: '1' };
  const build = { id: n * 1000 + version, name: packageName(n), ...numbers, volume: 'DEFAULT' };
  return RPMS.map(([suffix, arch], at) => {
    const [name, sizeBytes] = [build.name + suffix, 50_000 + version];
    const rpm = { id: build.id * 4 + at, name, epoch: null, ...numbers, arch, sizeBytes, payloadhash: null, build };
    const path = `packages/${build.name}/${version}/1/${arch}/${name}-${version}-1.${arch}.rpm`;
    const file = { kind: 'rpm' as const, path, sizeBytes, check: undefined, rpm, sigkey: null };
    return { file, sha256: sha256(path), sizeBytes, verifiedBy: 'sha256' };
  });
}

async function storeHeader(packer: HeaderPacker, source: Content, n: number, version: number): Promise<void> {
  const changelog = Array.from({ length: version }, (_, back) => ({
    timeSeconds: 1_700_000_000 + (version - back) * 86_400,
    author: `A Packager <packager@example.com> - ${version - back}-1`,
    text: `- Update to ${version - back}`,
  }));
  const reader = new RpmReader();
  reader.write(makeRpm({ name: packageName(n), version: String(version), release: '1', arch: 'src', changelog }));
  source.header = await packer.add(source.sha256, reader.end().package);
}

/**
 * Gives the composes, oldest first. Only the newest ten have an index. The first of those is the base of the others,
 * each of which upgrades `changes` more source packages. The first compose of all has that base's packages.
 */
export async function addManyComposes(
  mirror: Mirror,
  { packages, composes, changes = 5 }: { packages: number; composes: number; changes?: number },
): Promise<Compose[]> {
  const release = { name: 'Many', short: 'Many', version: '1' };
  const [config] = parseConfig({
    koji: { hub: 'http://127.0.0.1/kojihub', topurl: 'http://127.0.0.1/kojifiles' },
    composes: [{ name: 'many', type: 'nightly', tag: 'many', sigkeys: [], arches: ['x86_64'], release }],
  }).composes;
  const head = { config, groups: [], images: [], event: { id: 1, ts: 1 }, skipped: 0 };
  const builds = Array.from({ length: packages / RPMS.length }, (_, n) => rowsOf(n, 1));
  const steps = Math.min(INDEXED, composes) - 1;

  const packer = new HeaderPacker(mirror.store);
  const upgrades = Array.from({ length: steps * changes }, (_, at) => {
    const [n, version] = [at % builds.length, 2 + Math.floor(at / builds.length)];
    return { n, version, rows: rowsOf(n, version) };
  });
  const stored = upgrades.flatMap(({ n, version, rows }) => [
    storeHeader(packer, rows[0], n, version),
    version === 2 && storeHeader(packer, builds[n][0], n, 1),
  ]);
  packer.flush();
  await Promise.all(stored);

  const all = Array.from({ length: composes }, (_, at): Compose => {
    const startedAtMs = mirror.now() - (composes - at) * HOUR_MS;
    const date = composeDate(startedAtMs);
    const id = `Many-1-${date}.n.${at}`;
    const since = `Many-1-${composeDate(startedAtMs - HOUR_MS)}.n.${at - 1}`;
    const changed = at < composes - steps ? 0 : changes;
    return {
      id,
      name: 'many',
      runId: newRunId(startedAtMs),
      status: 'FINISHED',
      date,
      type: 'nightly',
      respin: at,
      latest: 'latest-Many-1',
      title: 'Many 1',
      tag: 'many',
      event: { id: at + 1, ts: startedAtMs / 1000 },
      variants: { Everything: ['x86_64'] },
      publicKeys: [],
      startedAtMs,
      endedAtMs: startedAtMs + 60_000,
      built: {
        digest: sha256(id),
        contentDigest: sha256(id),
        packages,
        bytes: packages * 50_001,
        changes: at === 0 ? null : { since, added: 0, removed: 0, changed },
      },
    };
  });

  const base = all[composes - steps - 1];
  for (const compose of new Set([base, all[0], ...all.slice(composes - steps)])) {
    if (compose.built.changes?.changed) for (const { n, rows } of upgrades.splice(0, changes)) builds[n] = rows;
    const rows = builds.flat();
    const own = storedPackages(rows);
    const index = indexRows({ head, rows, packages: own, trees: treesOfCompose(head, own), reasons: undefined });
    compose.buildsOn = compose === base ? undefined : [base.id];
    compose.built.bytes = rows.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
    compose.built.packageIndexDigest = await writePackageIndex(mirror.store, compose.id, index, compose.buildsOn?.[0]);
  }
  await placeCompose(mirror.table, all[0]);
  await mapLimited(all, 100, async (compose) => {
    await placeCompose(mirror.table, compose);
    await addCompose(mirror.table, compose);
  });
  await moveLatest(mirror, all.at(-1));
  return all;
}
