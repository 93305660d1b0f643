// Works out the rows of a compose's package index. They are made one at a time, so that few are in memory.
import { createHash } from 'node:crypto';
import { type ComposeHead, nsvc, type TreeModule } from '../catalog/compose-list.ts';
import type { Content } from '../catalog/contents.ts';
import type { Chosen, IndexedVersion, IndexRows, NameRules, PackageFile, Source } from '../catalog/package-index.ts';
import { type Reasons, reasonsByTree } from '../catalog/reasons.ts';
import type { Row } from '../catalog/sorted-blocks.ts';
import { isSourceArch } from '../koji/arches.ts';
import { buildOfEntry } from '../koji/entries.ts';
import { nvra } from '../koji/rpms.ts';
import { addTo, groupBy } from '../runtime/order.ts';
import type { StoredPackage } from './packages.ts';
import { groupsOf, packagesIn, type Tree } from './trees.ts';
import { sigkeyOf } from './unsigned.ts';

interface Composed {
  readonly head: Pick<ComposeHead, 'config' | 'groups' | 'images' | 'modules' | 'gathering'>;
  readonly rows: readonly Content[];
  readonly packages: readonly StoredPackage[];
  readonly trees: readonly Tree<StoredPackage>[];
  readonly reasons: Reasons | undefined;
}

export function indexRows({ head, rows, packages, trees, reasons }: Composed): IndexRows {
  const treesOf = treesByPackage(trees);
  const leads = leadsOf(packages);
  const leadOf = ({ origin }: StoredPackage): StoredPackage => leads.get(origin) as StoredPackage;
  const modular = new Map<string, TreeModule[]>();
  for (const module of head.modules ?? []) for (const label of module.packages) addTo(modular, label, module);
  const modulesOf = (pkg: StoredPackage): TreeModule[] | undefined =>
    modular.size > 0 ? modular.get(nvra(pkg)) : undefined;
  const streamOf = (pkg: StoredPackage): string | null => modulesOf(pkg)?.map(streamName).sort()[0] ?? null;

  const members = groupBy(
    packages.filter((pkg) => treesOf.has(pkg)),
    (pkg) => keyOf('package', buildOf(leadOf(pkg)).name, streamOf(pkg)),
  );
  const fileOf = (pkg: StoredPackage): PackageFile => {
    const modules = modulesOf(pkg)?.map((module) => [treeName(module), nsvc(module)]);
    return {
      name: pkg.name,
      version: evr(pkg.epoch, pkg),
      arch: pkg.arch,
      sha256: pkg.content.sha256,
      sizeBytes: pkg.content.sizeBytes,
      sigkey: sigkeyOf(pkg.content),
      trees: treesOf.get(pkg) ?? [],
      modules: modules && Object.fromEntries(modules),
    };
  };
  function* packageRows(): Generator<Row<Source>> {
    for (const { key, value: own } of inOrder(members)) {
      const first = own[0] as StoredPackage;
      const byVersion = groupBy(own, (pkg) => evr(leadOf(pkg).epoch, buildOf(leadOf(pkg))));
      const versions = Array.from(byVersion, ([version, rpms]): IndexedVersion => {
        const { file, sha256, header } = leadOf(rpms[0] as StoredPackage).content;
        return { version, files: rpms.map(fileOf), lead: { path: file.path, sha256, header } };
      });
      yield { key, value: { type: 'package', name: buildOf(leadOf(first)).name, module: streamOf(first), versions } };
    }
  }
  function* sources(): Generator<Row<Source>> {
    yield* imageRows(head.images, rows);
    yield* moduleRows(head.modules ?? []);
    yield* packageRows();
  }
  function* names(): Generator<Row<string[]>> {
    const keys = new Map<string, string[]>();
    for (const { key, value: own } of inOrder(members)) {
      const alone = [key];
      const add = (name: string): void => {
        const known = keys.get(name);
        if (known?.at(-1) !== key) keys.set(name, known ? [...known, key] : alone);
      };
      add(buildOf(leadOf(own[0] as StoredPackage)).name);
      for (const { name } of own) add(name);
    }
    yield* inOrder(keys);
  }
  return {
    sources: sources(),
    names: names(),
    reasons: reasons ? reasonRows(reasons) : [],
    rules: head.gathering ? [] : [{ key: '', value: rulesOf(head) }],
  };
}

function keyOf(type: Source['type'], name: string, module: string | null = null): string {
  return module === null ? `${type} ${name}` : `${type} ${name} ${module}`;
}

function* inOrder<Value>(values: ReadonlyMap<string, Value>): Generator<Row<Value>> {
  for (const key of [...values.keys()].sort()) yield { key, value: values.get(key) as Value };
}

function treeName({ variant, arch }: { readonly variant: string; readonly arch: string }): string {
  return `${variant}.${arch}`;
}

function streamName({ name, stream }: TreeModule): string {
  return `${name}:${stream}`;
}

/** A draft build's RPMs do not have its suffix. */
function evr(epoch: number | null, { version, release }: { version: string; release: string }): string {
  return `${epoch ? `${epoch}:` : ''}${version}-${release.replace(/,draft_\d+$/, '')}`;
}

/** A scratch build has no name or version but those of its RPMs. */
function buildOf(lead: StoredPackage): { name: string; version: string; release: string } {
  return buildOfEntry(lead.content.file) ?? lead;
}

/** Packages that are in the same trees share one list. */
function treesByPackage(trees: readonly Tree<StoredPackage>[]): Map<StoredPackage, readonly string[]> {
  const found = new Map<StoredPackage, readonly string[]>();
  for (const tree of trees) {
    const name = treeName(tree);
    const longer = new Map<readonly string[] | undefined, readonly string[]>();
    for (const pkg of packagesIn(tree)) {
      const known = found.get(pkg);
      const list = longer.get(known) ?? [...new Set(known).add(name)].sort();
      longer.set(known, list);
      found.set(pkg, list);
    }
  }
  return found;
}

/** By origin, the RPM that gives a build its epoch and changelog: its source RPM, or else what is likely its main one. */
function leadsOf(packages: readonly StoredPackage[]): Map<number, StoredPackage> {
  const rankOf = (pkg: StoredPackage): number =>
    isSourceArch(pkg.arch) ? -1 : pkg.name === buildOfEntry(pkg.content.file)?.name ? 0 : pkg.name.length;
  const leads = new Map<number, StoredPackage>();
  for (const pkg of packages) {
    const lead = leads.get(pkg.origin);
    if (!lead || rankOf(pkg) < rankOf(lead)) leads.set(pkg.origin, pkg);
  }
  return leads;
}

function imageRows(images: ComposeHead['images'], rows: readonly Content[]): Row<Source>[] {
  const archives = new Map(rows.filter(({ file }) => file.kind === 'archive').map((row) => [row.file.path, row]));
  const placed = images.flatMap((image) => {
    const content = archives.get(image.kojiPath);
    const build = content && buildOfEntry(content.file);
    if (!content || !build) return [];
    const { sha256, sizeBytes } = content;
    const name = image.kojiPath.slice(image.kojiPath.lastIndexOf('/') + 1);
    const file = { name, version: evr(null, build), arch: image.arch, sha256, sizeBytes };
    return [{ source: image.buildName, tree: treeName(image), file }];
  });
  return placedRows('image', placed);
}

function moduleRows(modules: readonly TreeModule[]): Row<Source>[] {
  const placed = modules.map((module) => {
    const { context, version, arch, text } = module;
    const sha256 = createHash('sha256').update(text).digest('hex');
    const name = `${streamName(module)}:${context}`;
    const file = { name, version, arch, sha256, sizeBytes: Buffer.byteLength(text) };
    return { source: streamName(module), tree: treeName(module), file };
  });
  return placedRows('module', placed);
}

/** One file in one tree. */
interface Placed {
  readonly source: string;
  readonly tree: string;
  readonly file: Omit<PackageFile, 'sigkey' | 'trees'>;
}

function placedRows(type: Source['type'], placed: readonly Placed[]): Row<Source>[] {
  const filesOf = (own: readonly Placed[]): PackageFile[] =>
    Array.from(groupBy(own, ({ file }) => `${file.name} ${file.sha256}`).values(), (copies) => ({
      ...(copies[0] as Placed).file,
      sigkey: null,
      trees: [...new Set(copies.map(({ tree }) => tree))].sort(),
    }));
  return Array.from(inOrder(groupBy(placed, ({ source }) => source)), ({ key: name, value: own }) => {
    const byVersion = groupBy(own, ({ file }) => file.version);
    const versions = Array.from(byVersion, ([version, each]) => ({ version, files: filesOf(each) }));
    return { key: keyOf(type, name), value: { type, name, module: null, versions } };
  });
}

/** With the packages that were only on the way to others, since a chain may lead through them. */
function* reasonRows(reasons: Reasons): Generator<Row<Chosen[]>> {
  // Flat, because an array for each package of each tree would take several times the memory.
  const fields = new Map<string, (string | undefined)[]>();
  for (const [tree, rows] of reasonsByTree(reasons)) {
    for (const { package: label, chosen, by } of rows.values()) {
      if (chosen !== undefined) fields.set(label, (fields.get(label) ?? []).concat(tree, chosen, by));
    }
  }
  for (const { key, value: flat } of inOrder(fields)) {
    const value: Chosen[] = [];
    for (let at = 0; at < flat.length; at += 3)
      value.push(flat.slice(at, at + (flat[at + 2] === undefined ? 2 : 3)) as unknown as Chosen);
    yield { key, value };
  }
}

function rulesOf({ config, groups }: Composed['head']): NameRules {
  const variants = Object.entries(config.variants);
  return {
    variants: Object.fromEntries(
      variants.map(([uid, { include, exclude, groups }]) => [uid, { include, exclude, groups }]),
    ),
    groups: [...new Set(variants.flatMap(([, variant]) => groupsOf(variant, groups)))].sort(
      (a, b) => groups.indexOf(a) - groups.indexOf(b),
    ),
  };
}
