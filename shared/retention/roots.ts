import * as z from 'zod';
import { LIST_PREFIX } from '../mirror/file-lists.ts';
import type { Backend } from '../mirror/mirror.ts';
import { isOpen } from '../runs/run.ts';
import { parseStored } from '../storage/format.ts';
import type { Table } from '../storage/table.ts';
import { writeKeySet } from './key-file.ts';
import { keySetOf } from './key-set.ts';

const ROOTS = 'root';

/** The objects that one run needs, and that whatever it leaves behind goes on needing. */
const Root = z.object({
  /** The run's ID. */
  sk: z.string(),
  kind: z.enum(['sync', 'follow', 'compose', 'pull']),
  /** For a sync of a configured tag as it is now. The latest such root stays for as long as the tag is configured. */
  tag: z.string().optional(),
  /** For a sync, which holds its files for `idleDays` from then. */
  syncedAtMs: z.number().optional(),
  /** The keys of its stored key sets. */
  sets: z.set(z.string()),
});
export type Root = z.infer<typeof Root>;

/** Protects objects from cleanup. A run does this before it looks at any of them. Each `part` adds to its root. */
export async function registerRoot(
  backend: Backend,
  runId: string,
  { kind, tag }: Pick<Root, 'kind' | 'tag'>,
  objectKeys: readonly string[],
  part = 'files',
): Promise<void> {
  const { store, table, now } = backend;
  const key = `${LIST_PREFIX}${runId}.${part}.keys`;
  await writeKeySet(store, key, keySetOf(objectKeys));
  const item = { pk: ROOTS, sk: runId };
  await table.update(item, { set: { kind }, add: { sets: new Set([key]) } });
  // The set of a run that closed without a root may have been swept. A lasting root that named it would stop all sweeps.
  if (kind === 'sync' && (await isOpen(backend, runId))) {
    await table.update(item, { set: { tag, syncedAtMs: now() }, condition: 'attribute_exists(#pk)' });
  }
}

export async function listRoots(table: Table): Promise<Root[]> {
  const roots: Root[] = [];
  for await (const item of table.query(ROOTS)) roots.push(parseStored(Root, item, `The root of run ${item.sk}`));
  return roots;
}

export async function dropRoot(table: Table, { sk }: Root): Promise<void> {
  await table.delete({ pk: ROOTS, sk });
}
