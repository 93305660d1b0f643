// Works out the rows of a compose's package index. They are made one at a time, so that few are in memory.
import { createHash } from 'node:crypto';
import { type ComposeHead, nsvc, type TreeModule } from '../catalog/compose-list.ts';
import type { Content } from '../catalog/contents.ts';
import type { IndexedVersion, IndexRows, NameRules, PackageFile, Source } from '../catalog/package-index.ts';
import { chosenByPackage, type Reasons } from '../catalog/reasons.ts';
import { type Row, rowsByKey } from '../catalog/sorted-blocks.ts';
import { isSourceArch } from '../koji/arches.ts';
import { buildOfEntry } from '../koji/entries.ts';
import { nvra } from '../koji/rpms.ts';
import { addTo, byText, groupBy } from '../runtime/order.ts';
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
  const treesOf = treesByPosition(trees, packages.length);
  const isInTree = ({ position }: StoredPackage): boolean => treesOf[position] !== undefined;
  const modular = new Map<string, TreeModule[]>();
  for (const module of head.modules ?? []) for (const label of module.packages) addTo(modular, label, module);
  const modulesOf = (pkg: StoredPackage): TreeModule[] | undefined =>
    modular.size > 0 ? modular.get(nvra(pkg)) : undefined;
  const streamOf = (pkg: StoredPackage): string | null => modulesOf(pkg)?.map(streamName).sort()[0] ?? null;

  const scratchLeads = leadsOf(packages.filter(({ content }) => content.file.kind === 'scratch'));
  const sourceNameOf = (pkg: StoredPackage): string => buildOf(scratchLeads.get(pkg.origin) ?? pkg).name;
  const sourceOf = (pkg: StoredPackage): string => {
    const stream = streamOf(pkg);
    return stream === null ? sourceNameOf(pkg) : `${sourceNameOf(pkg)} ${stream}`;
  };
  // Sorted and not grouped in maps, which for 100,000 packages would take 25 MB more.
  const sorted = packages.toSorted((a, b) => byText(sourceOf(a), sourceOf(b)));

  const fileOf = (pkg: StoredPackage): PackageFile => {
    const modules = modulesOf(pkg)?.map((module) => [treeName(module), nsvc(module)]);
    return {
      name: pkg.name,
      version: evr(pkg.epoch, pkg),
      arch: pkg.arch,
      sha256: pkg.content.sha256,
      sizeBytes: pkg.content.sizeBytes,
      sigkey: sigkeyOf(pkg.content),
      trees: treesOf[pkg.position] ?? [],
      modules: modules && Object.fromEntries(modules),
    };
  };
  function* packageRows(): Generator<Row<Source>> {
    for (const { key, value: members } of rowsByKey(sorted, sourceOf)) {
      const own = members.filter(isInTree);
      const [first] = own;
      if (!first) continue;
      const leads = leadsOf(members);
      const leadOf = ({ origin }: StoredPackage): StoredPackage => leads.get(origin) as StoredPackage;
      const byVersion = groupBy(own, (pkg) => evr(leadOf(pkg).epoch, buildOf(leadOf(pkg))));
      const versions = Array.from(byVersion, ([version, rpms]): IndexedVersion => {
        const { file, sha256, header } = leadOf(rpms[0] as StoredPackage).content;
        return { version, files: rpms.map(fileOf), lead: { path: file.path, sha256, header } };
      });
      const value: Source = { type: 'package', name: sourceNameOf(first), module: streamOf(first), versions };
      yield { key: keyOf('package', key), value };
    }
  }
  function* sources(): Generator<Row<Source>> {
    yield* imageRows(head.images, rows);
    yield* moduleRows(head.modules ?? []);
    yield* packageRows();
  }
  function* names(): Generator<Row<string[]>> {
    const named = sorted.filter(isInTree);
    // A source package is found by its name even if none of its RPMs has that.
    for (const { value: members } of rowsByKey(sorted, sourceOf)) {
      const rpm = members.find(isInTree);
      const name = rpm && sourceNameOf(rpm);
      if (name && !members.some((pkg) => pkg.name === name && isInTree(pkg))) named.push({ ...rpm, name });
    }
    named.sort((a, b) => byText(a.name, b.name));
    for (const { key, value: own } of rowsByKey(named, ({ name }) => name)) {
      const keys = own.map(({ position }) => keyOf('package', sourceOf(packages[position] as StoredPackage)));
      yield { key, value: [...new Set(keys)] };
    }
  }
  return {
    sources: sources(),
    names: names(),
    reasons: reasons ? chosenByPackage(reasons) : [],
    rules: head.gathering ? [] : [{ key: '', value: rulesOf(head) }],
  };
}

function keyOf(type: Source['type'], name: string): string {
  return `${type} ${name}`;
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
function treesByPosition(trees: readonly Tree<StoredPackage>[], count: number): (readonly string[] | undefined)[] {
  const found = new Array<readonly string[] | undefined>(count);
  for (const tree of trees) {
    const name = treeName(tree);
    const longer = new Map<readonly string[] | undefined, readonly string[]>();
    for (const { position } of packagesIn(tree)) {
      const known = found[position];
      const list = longer.get(known) ?? [...new Set(known).add(name)].sort();
      longer.set(known, list);
      found[position] = list;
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
