const FAMILIES = new Map([
  ['i386', ['i386', 'i486', 'i586', 'i686']],
  ['armhfp', ['armv6hl', 'armv7hl', 'armv7hnl']],
]);

/** The RPM arches, other than noarch, that belong to a tree's arch. */
export function rpmArches(treeArch: string): readonly string[] {
  return FAMILIES.get(treeArch) ?? [treeArch];
}

/** The tree that an RPM's arch belongs to. */
export function treeArch(rpmArch: string): string {
  return [...FAMILIES].find(([, arches]) => arches.includes(rpmArch))?.[0] ?? rpmArch;
}

export function isSourceArch(arch: string): boolean {
  return arch === 'src' || arch === 'nosrc';
}

/** Tells whether an RPM arch is wanted. Source and noarch come along with any arch; no list means all. */
export function archFilter(arches: readonly string[] | undefined): (arch: string) => boolean {
  if (!arches) return () => true;
  const wanted = new Set(['noarch', ...arches.flatMap(rpmArches)]);
  return (arch) => wanted.has(arch) || isSourceArch(arch);
}
