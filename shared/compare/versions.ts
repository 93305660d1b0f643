// Says how one source package, image or module differs between two composes.
import type { IndexedVersion, PackageFile, Source } from '../catalog/package-index.ts';
import { compareEvr, parseEvr } from '../rpm/versions.ts';
import { addTo, groupBy } from '../runtime/order.ts';
import type { Difference, Kind, PackageVersion } from './differences.ts';

export interface Paired {
  /** Its changelog is still empty. */
  readonly difference: Difference;
  /** The versions between which to look for new changelog entries. */
  readonly changelogOf?: readonly [since: IndexedVersion, to: IndexedVersion] | undefined;
}

const MOST_NAMED = 10;

/** A version that both have is compared with itself. The others are paired from the newest down. */
export function differencesOf(before: Source | undefined, after: Source | undefined): Paired[] {
  const { type, name, module } = (after ?? before) as Source;
  const [old = [], current = []] = [before, after].map((source) => source?.versions.toSorted((a, b) => order(b, a)));
  const gone = [...old];
  const come: IndexedVersion[] = [];
  const kept: [IndexedVersion, IndexedVersion][] = [];
  for (const to of current) {
    const at = gone.findIndex((from) => isSameVersion(from, to));
    if (at < 0) come.push(to);
    else kept.push([gone.splice(at, 1)[0] as IndexedVersion, to]);
  }

  const paired = (
    kind: Kind,
    from: IndexedVersion | undefined,
    to: IndexedVersion | undefined,
    notes: string[],
  ): Paired => {
    const difference = {
      kind,
      type,
      name,
      module,
      from: from ? versionOf(from) : null,
      to: to ? versionOf(to) : null,
      sizeChangeBytes: sizeOf(to) - sizeOf(from),
      notes,
      changelog: [],
      changelogIsWhole: true,
    };
    const isNewer = type === 'package' && to && (kind === 'upgraded' || kind === 'added');
    const since = isNewer ? old.find((each) => order(each, to) < 0) : undefined;
    return { difference, changelogOf: since && to && [since, to] };
  };
  const others = kept.length > 0 ? [`Both composes also have ${listed(kept.map(([, to]) => to.version))}.`] : [];
  const replaced = Array.from({ length: Math.max(gone.length, come.length) }, (_, at) => {
    const [from, to] = [gone[at], come[at]];
    if (!from || !to) return paired(to ? 'added' : 'removed', from, to, others);
    const direction = order(to, from);
    const kind = direction > 0 ? 'upgraded' : direction < 0 ? 'downgraded' : 'changed';
    // The names of an image's files change with its version.
    const notes = type === 'image' ? treeNotes([[name, from.files, to.files]]) : fileNotes(type, from, to, direction);
    return paired(kind, from, to, [...notes, ...others]);
  });
  const altered = kept.flatMap(([from, to]) => {
    const bytes = byteNotes(type, from, to);
    const notes = [...bytes, ...fileNotes(type, from, to, 0)];
    return notes.length > 0 ? [paired(bytes.length > 0 ? 'changed' : 'moved', from, to, notes)] : [];
  });
  return [...replaced, ...altered];
}

function order(a: { version: string }, b: { version: string }): number {
  return compareEvr(parseEvr(a.version), parseEvr(b.version));
}

/** Without its source RPM, a build takes its epoch from whichever of its RPMs the compose has. */
function isSameVersion(a: IndexedVersion, b: IndexedVersion): boolean {
  if (a.version === b.version) return true;
  if (a.version.replace(/^\d+:/, '') !== b.version.replace(/^\d+:/, '')) return false;
  const files = new Set(a.files.map(({ name, version }) => `${name} ${version}`));
  return b.files.some(({ name, version }) => files.has(`${name} ${version}`));
}

function sizeOf(version: IndexedVersion | undefined): number {
  return version?.files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0) ?? 0;
}

function versionOf(indexed: IndexedVersion): PackageVersion {
  return { version: indexed.version, sizeBytes: sizeOf(indexed), files: indexed.files };
}

export function labelOf(type: Source['type'], { name, arch }: PackageFile): string {
  return type === 'image' ? name : `${name}.${arch}`;
}

export function listed(names: readonly string[]): string {
  const more = names.length - MOST_NAMED;
  return more > 0 ? `${names.slice(0, MOST_NAMED).join(', ')} and ${more} more` : names.join(', ');
}

/** The files of one name on each side. There is one, unless variants have different files of that name. */
type Match = readonly [label: string, from: readonly PackageFile[], to: readonly PackageFile[]];

function matchesOf(type: Source['type'], from: IndexedVersion, to: IndexedVersion): Match[] {
  const byLabel = ({ files }: IndexedVersion): Map<string, PackageFile[]> =>
    groupBy(files, (file) => labelOf(type, file));
  const [old, current] = [byLabel(from), byLabel(to)];
  const labels = [...new Set([...old.keys(), ...current.keys()])].sort();
  return labels.map((label) => [label, old.get(label) ?? [], current.get(label) ?? []]);
}

function isOnBothSides([, from, to]: Match): boolean {
  return from.length > 0 && to.length > 0;
}

/** One sentence for all the files of which the same is said. */
function sentences(matches: readonly Match[], say: (match: Match) => string | undefined): string[] {
  const labels = new Map<string, string[]>();
  for (const match of matches) {
    const said = say(match);
    if (said) addTo(labels, said, match[0]);
  }
  return Array.from(labels, ([said, own]) => `${said}: ${listed(own)}.`);
}

function byteNotes(type: Source['type'], from: IndexedVersion, to: IndexedVersion): string[] {
  const digests = (files: readonly PackageFile[]): string => `${files.map(({ sha256 }) => sha256).sort()}`;
  return sentences(matchesOf(type, from, to).filter(isOnBothSides), ([, old, current]) => {
    if (digests(old) === digests(current)) return undefined;
    const [was, is] = [old[0]?.sigkey, current[0]?.sigkey];
    return was === is ? 'Other bytes' : `Key ${is ?? 'none'} in place of ${was ?? 'none'}`;
  });
}

function treeNotes(matches: readonly Match[]): string[] {
  return sentences(matches, ([, old, current]) => {
    const [was = [], is = []] = [old, current].map((files) => [...new Set(files.flatMap(({ trees }) => trees))]);
    const [entered, left] = [is.filter((tree) => !was.includes(tree)), was.filter((tree) => !is.includes(tree))];
    if (entered.length > 0 && left.length > 0) return `Moved from ${listed(left)} to ${listed(entered)}`;
    if (entered.length > 0) return `Now also in ${listed(entered)}`;
    return left.length > 0 ? `No longer in ${listed(left)}` : undefined;
  });
}

/** `direction` is positive for an upgrade. A subpackage with a version of its own may go the other way. */
function fileNotes(type: Source['type'], from: IndexedVersion, to: IndexedVersion, direction: number): string[] {
  const matches = matchesOf(type, from, to);
  const notes = sentences(matches, ([, [old], [current]]) => {
    if (!old || !current) return current ? 'Gained' : 'Lost';
    const own = order(current, old);
    if (own === 0 || Math.sign(own) === Math.sign(direction)) return undefined;
    return `${own > 0 ? 'Upgraded' : 'Downgraded'} from ${old.version} to ${current.version}`;
  });
  return [...notes, ...treeNotes(matches.filter(isOnBothSides))];
}
