import type { ComposeHead, TreeModule } from '../catalog/compose-list.ts';
import { type Gathering, type PackageKey, packageKeyOf, packageKeysIn } from '../catalog/gathering.ts';
import type { Category } from '../catalog/names.ts';
import type { ComposeConfig } from '../config/compose.ts';
import { archesOf } from '../config/compose.ts';
import type { VariantConfig } from '../config/variant.ts';
import { categoryOf } from '../gather/rules.ts';
import { isBuiltFor, misspeltArches, rpmArches } from '../koji/arches.ts';
import type { KojiGroup } from '../koji/groups.ts';
import { nvra } from '../koji/rpms.ts';
import { anyOf, unmatched } from '../rpm/name-patterns.ts';
import { addTo, groupBy } from '../runtime/order.ts';
import type { Package, StoredPackage } from './packages.ts';

/** The packages of one variant on one arch. */
export type Tree<P> = { readonly variant: string; readonly arch: string } & Readonly<Record<Category, readonly P[]>>;

/** Puts packages into variants and arches. Dependencies are not followed. */
export function selectTrees<P extends Package>(
  config: ComposeConfig,
  groups: readonly KojiGroup[],
  packages: readonly P[],
): Tree<P>[] {
  const sorted = groupBy(packages, categoryOf);
  const [binaries = [], debugs = [], sources = []] = (['binary', 'debug', 'source'] as const).map((category) =>
    sorted.get(category),
  );
  const limited = sources.filter(({ excludeArch, exclusiveArch }) => excludeArch?.length || exclusiveArch?.length);
  const sourceOf = new Map(limited.map((source) => [source.origin, source]));

  return Object.entries(config.variants).flatMap(([variant, settings]) => {
    if (settings.empty) return [];
    const everything = settings.include.length === 0 && settings.groups.length === 0;
    const grouped = groupsOf(settings, groups).flatMap((group) => group.packages.map((entry) => entry.name));
    const included = anyOf([...settings.include, ...grouped]);
    const excluded = anyOf(settings.exclude);
    // A source RPM usually shares its name with a binary, and has to stay for that binary's siblings.
    const sourceExcluded = anyOf(settings.exclude.filter((pattern) => /\.(no)?src$/.test(pattern)));
    const chosen = binaries.filter((pkg) => (everything || included(pkg)) && !excluded(pkg));

    return archesOf(config, settings).map((arch) => {
      const arches = [...rpmArches(arch), 'noarch'];
      const fits = (pkg: P): boolean =>
        pkg.arch === 'noarch' ? isBuiltFor(sourceOf.get(pkg.origin), arch) : arches.includes(pkg.arch);
      const binary = chosen.filter(fits);
      /** The arches that each build has in the tree. */
      const built = new Map<number, string[]>();
      for (const { origin, arch } of binary) addTo(built, origin, arch);
      const hasBinary = ({ origin, arch }: P): boolean =>
        built.get(origin)?.some((own) => own === arch || arch === 'noarch') ?? false;
      const debug = debugs.filter((pkg) => hasBinary(pkg) && fits(pkg) && !excluded(pkg));
      const source = sources.filter((pkg) => built.has(pkg.origin) && !sourceExcluded(pkg));
      return { variant, arch, binary, debug, source };
    });
  });
}

/** The groups that a variant names, with those that they require. */
export function groupsOf(variant: Pick<VariantConfig, 'groups'>, groups: readonly KojiGroup[]): KojiGroup[] {
  const names = new Set(variant.groups);
  for (const name of names) {
    for (const required of groups.find((group) => group.name === name)?.requiredGroups ?? []) names.add(required);
  }
  return groups.filter((group) => names.has(group.name));
}

/** What the configuration asks for and the tag does not have. */
export function selectionProblems(
  config: ComposeConfig,
  groups: readonly KojiGroup[],
  packages: readonly Package[],
): { name: string; message: string }[] {
  const ofVariants = Object.entries(config.variants).flatMap(([variant, settings]) => {
    const arches = archesOf(config, settings);
    const wanted = new Set(['noarch', ...arches.flatMap(rpmArches)]);
    const binaries = packages.filter((pkg) => wanted.has(pkg.arch) && categoryOf(pkg) === 'binary');
    const known = groups.map((group) => group.name);
    return [
      ...unmatched(settings.include, binaries).map((name) => ({
        name,
        message: `Variant ${variant} includes ${name}, which matches no binary package of ${config.tag} for ${arches.join(' or ')}. Correct it, or remove it.`,
      })),
      ...settings.groups
        .filter((name) => !known.includes(name))
        .map((name) => ({
          name,
          message: `Variant ${variant} names the group ${name}, which ${config.tag} does not have (it has: ${known.slice(0, 30).join(', ') || 'none'}).`,
        })),
    ];
  });
  return [...misspeltArches(config.arches, packages), ...ofVariants];
}

export function packagesIn<P>({ binary, debug, source }: Tree<P>): P[] {
  return binary.concat(debug, source);
}

/** The trees of a compose whose files are in. */
export function treesOfCompose(
  { config, groups, gathering, modules = [] }: ComposeHead,
  packages: readonly StoredPackage[],
): Tree<StoredPackage>[] {
  const modular = new Set(modules.flatMap((module) => module.packages));
  const trees = gathering
    ? gatheredTrees(gathering, packages)
    : selectTrees(config, groups, modular.size > 0 ? packages.filter((pkg) => !modular.has(nvra(pkg))) : packages);
  const byName = new Map(modular.size > 0 ? packages.map((pkg) => [nvra(pkg), pkg]) : []);
  return trees.map((tree) => {
    const names = new Set(modulesOf(modules, tree).flatMap((module) => module.packages));
    const named = [...names].map((name) => chosenFrom(byName, name, tree.variant));
    return named.length > 0 ? treeOf(tree, packagesIn(tree).concat(named)) : tree;
  });
}

function gatheredTrees({ trees }: Gathering, packages: readonly StoredPackage[]): Tree<StoredPackage>[] {
  const positions = new Map<PackageKey, number>();
  packages.forEach(({ content }, at) => void positions.set(packageKeyOf(content.file), at));
  return trees.map((tree) => {
    // In the order of their paths, which leaves little for later sorts to do.
    const places = new Int32Array(packageKeysIn(tree).map((key) => chosenFrom(positions, key, tree.variant))).sort();
    return treeOf(
      tree,
      Array.from(places, (at) => packages[at] as StoredPackage),
    );
  });
}

function chosenFrom<K, V>(found: ReadonlyMap<K, V>, key: K, variant: string): V {
  const value = found.get(key);
  if (value === undefined)
    throw new Error(`RPM ${key} was chosen for ${variant}, and is not among the compose's files.`);
  return value;
}

export function treeOf<P extends Package>(
  { variant, arch }: Pick<Tree<P>, 'variant' | 'arch'>,
  packages: readonly P[],
): Tree<P> {
  const sorted = groupBy(packages, categoryOf);
  const of = (category: Category): P[] => sorted.get(category) ?? [];
  return { variant, arch, binary: of('binary'), debug: of('debug'), source: of('source') };
}

export function modulesOf(
  modules: readonly TreeModule[],
  { variant, arch }: Pick<TreeModule, 'variant' | 'arch'>,
): TreeModule[] {
  return modules.filter((module) => module.variant === variant && module.arch === arch);
}
