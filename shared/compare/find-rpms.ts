// Finds a package in one compose's index, and why it is there.
import type { Chosen, IndexedVersion, PackageFile, PackageIndex } from '../catalog/package-index.ts';
import { chainOf, type Explanation, type ReasonRow, reasonsByTree } from '../catalog/reasons.ts';
import { findValue } from '../catalog/sorted-blocks.ts';
import type { Package } from '../compose/packages.ts';
import { asPartOf, reasonsOfListed } from '../compose/reasons.ts';
import { treeOf } from '../compose/trees.ts';
import { nvra } from '../koji/rpms.ts';
import { parseEvr } from '../rpm/versions.ts';
import { byText } from '../runtime/order.ts';

export interface FoundRpm {
  readonly name: string;
  /** As `[epoch:]version-release`. */
  readonly version: string;
  readonly arch: string;
  /** The name of its source package. */
  readonly source: string;
  /** Its module's `name:stream`. */
  readonly module: string | null;
  /** A chain is as `why` gives it, and is empty if the reasons have been lost. */
  readonly trees: readonly Pick<Explanation, 'tree' | 'chain'>[];
}

export interface FoundRpms {
  /** Those with the name come first, then the others of the source package with that name. */
  readonly rpms: readonly FoundRpm[];
  /** How many there are besides. */
  readonly moreRpms: number;
}

type Rows = ReadonlyMap<string, ReasonRow>;

const MOST_RPMS = 20;

export async function findRpms(index: PackageIndex, wanted: string): Promise<FoundRpms> {
  const keys = (await findValue(index.names, wanted)) ?? [];
  const sources = await Promise.all(keys.map((key) => findValue(index.sources, key)));
  const found = sources
    .flatMap(
      (source) => source?.versions.flatMap((build) => build.files.map((file) => ({ source, build, file }))) ?? [],
    )
    .filter(({ source, file }) => source.name === wanted || file.name === wanted)
    .sort(
      ({ file: a }, { file: b }) =>
        Number(b.name === wanted) - Number(a.name === wanted) || byText(a.name, b.name) || byText(a.arch, b.arch),
    );

  const listed = new Map<IndexedVersion, Promise<ReadonlyMap<string, Rows> | undefined>>();
  const chainIn = async (tree: string, build: IndexedVersion, file: PackageFile): Promise<Explanation['chain']> => {
    const label = nvra(packageOf(file));
    const module = file.modules?.[tree];
    if (module) return [{ package: label, reason: asPartOf(module) }];
    if (!listed.has(build)) listed.set(build, listedRows(index, build));
    return chainOf(label, (await listed.get(build))?.get(tree) ?? (await gatheredRows(index, tree, label)));
  };
  const rpms = await Promise.all(
    found.slice(0, MOST_RPMS).map(async ({ source, build, file }): Promise<FoundRpm> => {
      const { name, version, arch } = file;
      const trees = await Promise.all(
        file.trees.map(async (tree) => ({ tree, chain: await chainIn(tree, build, file) })),
      );
      return { name, version, arch, source: source.name, module: source.module, trees };
    }),
  );
  return { rpms, moreRpms: found.length - rpms.length };
}

function packageOf({ name, version, arch, trees }: PackageFile): Package & Pick<PackageFile, 'trees'> {
  return { name, ...parseEvr(version), arch, origin: 0, trees };
}

/** By tree. Undefined for a compose that gathers. In any other, a chain never leaves its build. */
async function listedRows(index: PackageIndex, { files }: IndexedVersion): Promise<Map<string, Rows> | undefined> {
  const rules = await findValue(index.rules, '');
  if (!rules) return undefined;
  const packages = files.map(packageOf);
  const trees = [...new Set(files.flatMap((file) => file.trees))].map((tree) => {
    const dot = tree.lastIndexOf('.');
    const own = packages.filter((pkg) => pkg.trees.includes(tree));
    return treeOf({ variant: tree.slice(0, dot), arch: tree.slice(dot + 1) }, own);
  });
  return new Map(reasonsByTree(reasonsOfListed(rules, trees, packages)));
}

/** The rows of one package's chain. */
async function gatheredRows(index: PackageIndex, tree: string, label: string): Promise<Rows> {
  const rows = new Map<string, ReasonRow>();
  for (let next: string | undefined = label; next !== undefined && !rows.has(next); next = rows.get(next)?.by) {
    const chosen: Chosen | undefined = (await findValue(index.reasons, next))?.find(([own]) => own === tree);
    rows.set(next, { package: next, chosen: chosen?.[1], by: chosen?.[2] ?? undefined });
  }
  return rows;
}
