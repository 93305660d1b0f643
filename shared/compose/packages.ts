import type { Content } from '../catalog/contents.ts';
import type { ScratchFile } from '../koji/files.ts';
import type { KojiRpm } from '../koji/rpms.ts';

/** What selection needs to know of an RPM, whether it is from a build or from a scratch task. */
export interface Package {
  readonly name: string;
  readonly epoch: number | null;
  readonly version: string;
  readonly release: string;
  readonly arch: string;
  /** The same for all RPMs that were built together: the ID of their build, or that of their task, negated. */
  readonly origin: number;
  /** Of a source RPM, once its header has been read. */
  readonly excludeArch?: readonly string[];
  readonly exclusiveArch?: readonly string[];
}

export interface StoredPackage extends Package {
  readonly fileName: string;
  readonly content: Content;
  /** Among the compose's packages. An array by this is far smaller than a map by package. */
  readonly position: number;
}

export function packageOfRpm(rpm: KojiRpm): Package & { readonly rpm: KojiRpm } {
  const { name, epoch, version, release, arch, build } = rpm;
  return { name, epoch, version, release, arch, origin: build.id, rpm };
}

export function originOfTask(taskId: number): number {
  return -taskId;
}

export function describeOrigin({ origin }: Package): string {
  return origin < 0 ? `task ${-origin}` : `build ${origin}`;
}

/** From the file's name, which has no epoch. Undefined if that is not an RPM's name. */
export function packageOfScratch({ path, taskId, scratchBuild }: ScratchFile): Package | undefined {
  const [, name, version = '', release = '', arch = ''] = /([^/]+)-([^/-]+)-([^/-]+)\.([^/.]+)\.rpm$/.exec(path) ?? [];
  return name ? { name, epoch: null, version, release, arch, origin: originOfTask(scratchBuild ?? taskId) } : undefined;
}

export function storedPackages(rows: readonly Content[]): StoredPackage[] {
  const packages: StoredPackage[] = [];
  for (const content of rows) {
    const { file, facts } = content;
    const pkg = file.kind === 'rpm' ? packageOfRpm(file.rpm) : file.kind === 'scratch' && packageOfScratch(file);
    if (!pkg) continue;
    // Spelt out, because spreading costs several times as much, for each of a tag's RPMs.
    const { name, version, release, arch, origin } = pkg;
    const { epoch = pkg.epoch, excludeArch, exclusiveArch } = facts ?? {};
    const fileName = file.path.slice(file.path.lastIndexOf('/') + 1);
    const position = packages.length;
    packages.push({
      name,
      epoch,
      version,
      release,
      arch,
      origin,
      excludeArch,
      exclusiveArch,
      fileName,
      content,
      position,
    });
  }
  return packages;
}

export function nevra({ name, epoch, version, release, arch }: Omit<Package, 'origin'>): string {
  return `${name}-${epoch ?? 0}:${version}-${release}.${arch}`;
}
