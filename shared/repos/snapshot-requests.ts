import * as z from 'zod';
import { readExternalRepos } from '../catalog/external-repos.ts';
import type { Config } from '../config/schema.ts';
import type { RunRequest } from '../runs/run.ts';
import { UsageError } from '../runtime/errors.ts';
import type { Table } from '../storage/table.ts';
import type { ExternalsRequest } from './externals-kind.ts';
import { type SnapshotRequest, sourcesOf } from './sources.ts';

/** The repositories that one `sync` takes snapshots of: by name, and as the external ones of tags. */
export const WantedSnapshots = z.object({
  names: z.array(z.string()),
  tags: z.array(z.string()),
  arches: z.array(z.string()).optional(),
});
export type WantedSnapshots = z.infer<typeof WantedSnapshots>;

/** With `everything`, all that are configured. Throws UsageError. */
export function wantedSnapshots(
  { repos, tags }: Pick<Config, 'repos' | 'tags'>,
  asked: { readonly everything: boolean; readonly tag: string | undefined; readonly repos: readonly string[] },
): WantedSnapshots {
  const configured = repos.map(({ name }) => name);
  const unknown = asked.repos.find((name) => !configured.includes(name));
  if (unknown !== undefined)
    throw new UsageError(
      `The configuration has no repository ${unknown} (it has: ${configured.join(', ') || 'none'}).`,
    );
  return {
    names: asked.everything ? configured : [...asked.repos],
    tags: tags.flatMap(({ name, externalRepos }) =>
      externalRepos && (asked.everything || name === asked.tag) ? name : [],
    ),
  };
}

/** Each run has to have ended before the next is asked for, since the first ones find out what the others are. */
export async function* snapshotRequests(
  table: Table,
  config: Pick<Config, 'repos' | 'tags'>,
  { names, tags, arches }: WantedSnapshots,
): AsyncGenerator<RunRequest> {
  if (names.length + tags.length === 0) return;
  for (const tag of tags) yield { kind: 'externals', tag } satisfies ExternalsRequest;
  const listed = tags.length > 0 ? await readExternalRepos(table) : undefined;
  const wanted = new Set([...names, ...tags.flatMap((tag) => listed?.get(tag) ?? []).map(({ name }) => name)]);
  for (const { name, arch } of await sourcesOf(table, config))
    if (wanted.has(name) && (arch === 'noarch' || (arches?.includes(arch) ?? true)))
      yield { kind: 'snapshot', name, arch } satisfies SnapshotRequest;
}
