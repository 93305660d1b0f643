import type { Backend } from '../mirror/mirror.ts';

/** Protects the files of a list from cleanup. A run does this before it looks at any of them. */
export async function registerRunRoot({ table, now }: Backend, runId: string, list: string): Promise<void> {
  await table.put({ pk: 'root', sk: `run#${runId}`, list, registeredAtMs: now() });
}
