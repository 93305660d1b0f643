import * as z from 'zod';
import { type KojiClient, kwargs } from './client.ts';

const GroupPackage = z.object({
  name: z.string(),
  /** `mandatory`, `default`, `optional` or `conditional`, though the hub stores any word. */
  type: z.string(),
  /** The package whose presence brings in a conditional one. */
  requires: z.string().optional(),
  basearchonly: z.boolean().optional(),
});

export const KojiGroup = z.object({
  name: z.string(),
  displayName: z.string(),
  description: z.string(),
  isDefault: z.boolean(),
  uservisible: z.boolean(),
  biarchonly: z.boolean(),
  packages: z.array(GroupPackage),
  /** Names of other groups of the tag. */
  requiredGroups: z.array(z.string()),
});
export type KojiGroup = z.infer<typeof KojiGroup>;

const Flag = z.boolean().nullish().transform(Boolean);
const Text = z.string().nullish();

const GroupRow = z.object({
  name: z.string(),
  display_name: Text,
  description: Text,
  is_default: Flag,
  uservisible: Flag,
  biarchonly: Flag,
  packagelist: z.array(z.object({ package: z.string(), type: Text, requires: Text, basearchonly: Flag })),
  grouplist: z.array(z.object({ name: z.string() })),
});

/** The tag's groups, with every list sorted by name. The hub applies inheritance and leaves out what is blocked. */
export async function getGroups(
  koji: KojiClient,
  tag: string,
  event: number,
  signal?: AbortSignal,
): Promise<KojiGroup[]> {
  const rows = await koji.call('getTagGroups', [tag, kwargs({ event, inherit: true })], z.array(GroupRow), { signal });
  return rows.map(groupOf).sort(byName);
}

function groupOf(row: z.infer<typeof GroupRow>): KojiGroup {
  const packages = row.packagelist.map(({ package: name, type, requires, basearchonly }) => ({
    name,
    type: type || 'mandatory',
    ...(requires ? { requires } : {}),
    ...(basearchonly ? { basearchonly } : {}),
  }));
  return {
    name: row.name,
    displayName: row.display_name || row.name,
    description: row.description ?? '',
    isDefault: row.is_default,
    uservisible: row.uservisible,
    biarchonly: row.biarchonly,
    packages: packages.sort(byName),
    requiredGroups: row.grouplist.map(({ name }) => name).sort(),
  };
}

function byName(a: { name: string }, b: { name: string }): number {
  return a.name < b.name ? -1 : Number(a.name > b.name);
}
