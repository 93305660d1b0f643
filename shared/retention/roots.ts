import type { Backend } from '../mirror/mirror.ts';

/** Protects the files of a list from cleanup. A run does this before it looks at any of them. */
export async function registerRunRoot({ table, now }: Backend, runId: string, list: string): Promise<void> {
  // Added, so that a planner which wakes up late cannot take the place of a compose's exact contents.
  await table.update({ pk: 'root', sk: runId }, { set: { registeredAtMs: now() }, add: { lists: new Set([list]) } });
}
