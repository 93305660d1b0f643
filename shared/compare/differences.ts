// What a comparison of two composes says. It is `diff --json` too, so fields may be added and none may change.
import type { PackageFile } from '../catalog/package-index.ts';

/** One version of a source package, an image or a module, as a compose has it. */
export interface PackageVersion {
  /** As `[epoch:]version-release`. A module's is one number. */
  readonly version: string;
  readonly sizeBytes: number;
  readonly files: readonly PackageFile[];
}

/** `changed` is the same version with other bytes. `moved` is the same bytes in other trees, or more or fewer files. */
export const KINDS = ['added', 'removed', 'upgraded', 'downgraded', 'changed', 'moved'] as const;
export type Kind = (typeof KINDS)[number];

export interface ChangelogEntry {
  /** In ISO 8601. */
  readonly time: string;
  readonly author: string;
  readonly text: string;
}

export interface Difference {
  readonly kind: Kind;
  readonly type: 'package' | 'module' | 'image';
  /** A source package's name, an image's build name, or a module's `name:stream`. */
  readonly name: string;
  /** For a package of a module, that module's `name:stream`. */
  readonly module: string | null;
  readonly from: PackageVersion | null;
  readonly to: PackageVersion | null;
  readonly sizeChangeBytes: number;
  /** Sentences about what else happened to it, such as "Gained: foo-devel.x86_64." */
  readonly notes: readonly string[];
  /** The new entries, newest first. */
  readonly changelog: readonly ChangelogEntry[];
  /** False if there may be more new entries. A note then says why. */
  readonly changelogIsWhole: boolean;
}

export interface Comparison {
  /** These two are for the whole composes, whatever the limit. */
  readonly sizeChangeBytes: number;
  readonly rpmCountChange: number;
  /** Images, then modules, then packages, each by name. */
  readonly differences: readonly Difference[];
  /** If the limit cut it off, give this as `after` for more. */
  readonly next: string | null;
}
