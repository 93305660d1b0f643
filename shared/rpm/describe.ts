import { RpmError } from './errors.ts';
import { readFileList } from './file-list.ts';
import type { Header } from './header.ts';
import type { RpmDependency, RpmPackage } from './package.ts';
import { DependencyTags, SignatureTag, Tag } from './tags.ts';

export const CHANGELOG_ENTRIES = 10;
const FLAG_EQUAL = 8;
const FLAG_STRONG = 1 << 27;

export function describePackage(
  signature: Header,
  header: Header,
  range: Pick<RpmPackage, 'headerStart' | 'headerEnd'>,
): RpmPackage {
  const text = (tag: number): string | null => header.string(tag) ?? null;
  const required = (field: 'name' | 'version' | 'release' | 'arch'): string => {
    const value = text(Tag[field]);
    if (!value) throw new RpmError(`the RPM's main header has no ${field}`);
    return value;
  };
  const files = readFileList(header);
  const kind = kindOf(header, files.dirs);
  const weak = readWeakDependencies(header);
  // After a spread, V8 would add each further member the slow way.
  const described: RpmPackage = {
    name: required('name'),
    epoch: header.number(Tag.epoch) ?? null,
    version: required('version'),
    release: required('release'),
    arch: kind === 'binary' ? required('arch') : (text(Tag.arch) ?? kind),
    kind,
    sourcerpm: text(Tag.sourcerpm),
    summary: text(Tag.summary),
    description: text(Tag.description),
    url: text(Tag.url),
    license: text(Tag.license),
    vendor: text(Tag.vendor),
    group: text(Tag.group),
    buildhost: text(Tag.buildhost),
    packager: text(Tag.packager),
    buildTimeSeconds: header.number(Tag.buildTime) ?? 0,
    installedBytes: header.number(Tag.longSize) ?? header.number(Tag.size) ?? 0,
    archiveBytes:
      signature.number(SignatureTag.longArchiveSize) ??
      header.number(Tag.archiveSize) ??
      signature.number(SignatureTag.archiveSize) ??
      0,
    headerStart: range.headerStart,
    headerEnd: range.headerEnd,
    provides: readDependencies(header, 'provides'),
    requires: readDependencies(header, 'requires'),
    conflicts: readDependencies(header, 'conflicts'),
    obsoletes: readDependencies(header, 'obsoletes'),
    recommends: weak.recommends,
    suggests: weak.suggests,
    supplements: weak.supplements,
    enhances: weak.enhances,
    files,
    changelog: readChangelog(header),
    excludeArch: header.strings(Tag.excludeArch),
    exclusiveArch: header.strings(Tag.exclusiveArch),
    modularityLabel: text(Tag.modularityLabel),
  };
  return header.has(Tag.region) || described.kind !== 'binary' ? described : withOwnProvide(described);
}

/** A version 3 RPM need not provide its own name and version. rpm adds that when it reads a binary one. */
function withOwnProvide(rpm: RpmPackage): RpmPackage {
  const evr = `${rpm.epoch === null ? '' : `${rpm.epoch}:`}${rpm.version}-${rpm.release}`;
  const isOwn = ([name, flags, version]: RpmDependency): boolean =>
    name === rpm.name && flags === FLAG_EQUAL && version === evr;
  return rpm.provides.some(isOwn) ? rpm : { ...rpm, provides: [...rpm.provides, [rpm.name, FLAG_EQUAL, evr]] };
}

function kindOf(header: Header, dirs: string[]): RpmPackage['kind'] {
  // With neither tag, rpm takes a package whose files are in no directory for a source package.
  const isSource = header.has(Tag.sourcePackage)
    ? header.number(Tag.sourcePackage) !== 0
    : !header.has(Tag.sourcerpm) && dirs.length === 1 && dirs[0] === '';
  if (!isSource) return 'binary';
  return header.has(Tag.noSource) || header.has(Tag.noPatch) ? 'nosrc' : 'src';
}

function readDependencies(header: Header, kind: keyof typeof DependencyTags): RpmDependency[] {
  const tags = DependencyTags[kind];
  const names = header.strings(tags.names);
  const flags = header.numbers(tags.flags);
  const evrs = header.strings(tags.evrs);
  // The oldest packages give names alone.
  if ([flags, evrs].some((column) => column.length > 0 && column.length !== names.length)) {
    throw new RpmError(
      `the RPM's main header is malformed: the names, flags and versions of its ${kind} do not pair up`,
    );
  }
  return names.map((name, index) => [name, flags[index] ?? 0, evrs[index] ?? '']);
}

/** Before rpm 4.12, some distributions kept the four kinds in two tags and told them apart by a flag. */
function readWeakDependencies(
  header: Header,
): Pick<RpmPackage, 'recommends' | 'suggests' | 'supplements' | 'enhances'> {
  const isStrong = ([, flags]: RpmDependency): boolean => (flags & FLAG_STRONG) !== 0;
  const isWeak = (dependency: RpmDependency): boolean => !isStrong(dependency);
  const oldSuggests = readDependencies(header, 'oldSuggests');
  const oldEnhances = readDependencies(header, 'oldEnhances');
  return {
    recommends: readDependencies(header, 'recommends').concat(oldSuggests.filter(isStrong)),
    suggests: readDependencies(header, 'suggests').concat(oldSuggests.filter(isWeak)),
    supplements: readDependencies(header, 'supplements').concat(oldEnhances.filter(isStrong)),
    enhances: readDependencies(header, 'enhances').concat(oldEnhances.filter(isWeak)),
  };
}

function readChangelog(header: Header): RpmPackage['changelog'] {
  const authors = header.strings(Tag.changelogAuthors, CHANGELOG_ENTRIES);
  const texts = header.strings(Tag.changelogTexts, CHANGELOG_ENTRIES);
  return header.numbers(Tag.changelogTimes, CHANGELOG_ENTRIES).flatMap((timeSeconds, index) => {
    const author = authors[index];
    const text = texts[index];
    return author === undefined || text === undefined ? [] : [{ timeSeconds, author, text }];
  });
}
