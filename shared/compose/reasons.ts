// What `why` is answered from.

import { nsvc, type TreeModule } from '../catalog/compose-list.ts';
import type { NameRules } from '../catalog/package-index.ts';
import { packReasons, type ReasonRow, type Reasons, type TreeReasons } from '../catalog/reasons.ts';
import type { ComposeConfig } from '../config/compose.ts';
import { categoryOf } from '../gather/rules.ts';
import type { VariantTree } from '../gather/variants.ts';
import { multilibArches, rpmArches } from '../koji/arches.ts';
import { nvra } from '../koji/rpms.ts';
import type { DependencyEntry } from '../rpm/dependency-entry.ts';
import { anyOf, matcher } from '../rpm/name-patterns.ts';
import type { Package } from './packages.ts';
import { hasMultilib } from './tree-requests.ts';
import type { Tree } from './trees.ts';
import { groupsOf, modulesOf } from './trees.ts';

/** `positions` says where in `listed`, the tags' RPMs, each entry is. */
export function reasonsOfGathered(
  config: ComposeConfig,
  trees: readonly VariantTree[],
  listed: readonly Package[],
  positions: ReadonlyMap<DependencyEntry | undefined, number>,
  modules: readonly TreeModule[],
): Reasons {
  const labelOf = (entry: DependencyEntry): string | number => positions.get(entry) ?? nvra(entry);
  const hasOutsiders = trees.some(({ request }) => request.lookasidePackages.length > 0);
  const inTags = hasOutsiders ? new Set(listed.map(nvra)) : undefined;
  function* rowsOf({ request, reasons, leftOut }: VariantTree): Generator<ReasonRow<string | number>> {
    for (const [entry, rule] of leftOut)
      if (!reasons.has(entry) && (inTags?.has(nvra(entry)) ?? true)) yield { package: labelOf(entry), leftOut: rule };
    // What was chosen goes last, and so counts for a package that both the tag and a lookaside have.
    for (const [entry, { rule, by }] of reasons)
      yield { package: labelOf(entry), chosen: rule, by: by && labelOf(by), leftOut: leftOut.get(entry) };
    yield* moduleRows(modules, request.variant, request.rules.arch);
  }
  const explained = trees.map((tree): TreeReasons => {
    const { arch } = tree.request.rules;
    const multilib = hasMultilib(config, arch) ? multilibArches(arch) : [];
    const arches = [...rpmArches(arch), ...multilib, 'noarch', 'src', 'nosrc'];
    return { tree: `${tree.request.variant}.${arch}`, arches, rows: rowsOf(tree) };
  });
  return packReasons(explained, listed);
}

/** For a compose that takes packages by their names alone. */
export function reasonsOfListed(
  { variants, groups }: NameRules,
  trees: readonly Tree<Package>[],
  packages: readonly Package[],
  modules: readonly TreeModule[] = [],
): Reasons {
  const explained = trees.map(({ variant, arch, binary, debug, source }): TreeReasons => {
    const rows: ReasonRow[] = [];
    const arches = [...rpmArches(arch), 'noarch', 'src', 'nosrc'];
    const settings = variants[variant] as NameRules['variants'][string];
    const asks = [
      ...settings.include.map((pattern) => [matcher(pattern), `by the include pattern ${pattern}`] as const),
      ...groupsOf(settings, groups).map(
        (group) => [anyOf(group.packages.map(({ name }) => name)), `as a member of the group ${group.name}`] as const,
      ),
      ...(settings.include.length + settings.groups.length === 0
        ? [[() => true, 'because the variant takes every package'] as const]
        : []),
    ];
    const excludes = settings.exclude.map(
      (pattern) => [matcher(pattern), `by the exclude pattern ${pattern}`] as const,
    );
    const firstOfBuild = new Map(binary.toReversed().map((pkg) => [pkg.origin, nvra(pkg)]));
    const shipped = new Set([binary, debug, source].flat());
    for (const pkg of packages.filter((each) => arches.includes(each.arch))) {
      const category = categoryOf(pkg);
      const asked = category === 'binary' ? asks.find(([matches]) => matches(pkg))?.[1] : undefined;
      const row = { package: nvra(pkg) };
      const leftOut =
        excludes.find(([matches]) => matches(pkg))?.[1] ??
        (asked && "by its source RPM's ExcludeArch or ExclusiveArch");
      if (shipped.has(pkg))
        rows.push(
          asked
            ? { ...row, chosen: asked }
            : {
                ...row,
                chosen: category === 'source' ? 'as the source of' : 'as a debug package of',
                by: firstOfBuild.get(pkg.origin),
              },
        );
      else if (leftOut) rows.push({ ...row, leftOut });
    }
    return { tree: `${variant}.${arch}`, arches, rows: [...rows, ...moduleRows(modules, variant, arch)] };
  });
  return packReasons(explained, packages);
}

function moduleRows(modules: readonly TreeModule[], variant: string, arch: string): ReasonRow[] {
  return modulesOf(modules, { variant, arch }).flatMap((module) =>
    module.packages.map((label) => ({ package: label, chosen: asPartOf(nsvc(module)) })),
  );
}

export function asPartOf(module: string): string {
  return `as a part of the module ${module}`;
}
