// What a compose holds, by name, so that `diff` and the search need not read its whole file list.
import type { VariantConfig } from '../config/variant.ts';
import type { KojiGroup } from '../koji/groups.ts';
import type { HeaderLocation } from '../mirror/records.ts';
import type { Row, Sorted } from './sorted-blocks.ts';

/** An RPM, an image's file, or a module's document. */
export interface PackageFile {
  readonly name: string;
  /** As `[epoch:]version-release`. */
  readonly version: string;
  readonly arch: string;
  readonly sha256: string;
  readonly sizeBytes: number;
  readonly sigkey: string | null;
  /** Each as `Variant.arch`. */
  readonly trees: readonly string[];
  /** For an RPM of a module: by tree, that module's `name:stream:version:context`. */
  readonly modules?: Readonly<Record<string, string>> | undefined;
}

export interface IndexedVersion {
  readonly version: string;
  readonly files: PackageFile[];
  /** The RPM whose changelog stands for them all. */
  readonly lead?: { readonly path: string; readonly sha256: string; readonly header?: HeaderLocation | undefined };
}

/** A source package with its RPMs, an image build, or a module stream. */
export interface Source {
  readonly type: 'package' | 'module' | 'image';
  readonly name: string;
  /** For a package of a module, that module's `name:stream`. */
  readonly module: string | null;
  readonly versions: readonly IndexedVersion[];
}

/** The rule that chose an RPM for a tree, and the RPM that the rule names. */
export type Chosen = readonly [tree: string, rule: string, by: string | null];

/** What a compose that does not gather chose its packages by. */
export interface NameRules {
  readonly variants: Readonly<Record<string, Pick<VariantConfig, 'include' | 'exclude' | 'groups'>>>;
  readonly groups: readonly KojiGroup[];
}

interface Values {
  /** By `type name`, followed by ` module` if it has one. */
  readonly sources: Source;
  /** By the name of an RPM or of a source package: the keys of the sources that have it. */
  readonly names: readonly string[];
  /** For a compose that gathers, by `name-version-release.arch`. */
  readonly reasons: readonly Chosen[];
  /** For any other, one row with an empty key. */
  readonly rules: NameRules;
}

export type Part = keyof Values;
export const PARTS = ['sources', 'names', 'reasons', 'rules'] as const satisfies readonly Part[];

export type PackageIndex = { readonly [P in Part]: Sorted<Values[P]> };
/** Each part in order of key. */
export type IndexRows = { readonly [P in Part]: Iterable<Row<Values[P]>> };
