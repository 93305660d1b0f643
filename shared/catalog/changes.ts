import * as z from 'zod';
import { buildOfEntry } from '../koji/entries.ts';
import type { KojiFile } from '../koji/files.ts';
import { nvr } from '../koji/rpms.ts';
import { rowsNotIn } from '../storage/row-patch.ts';

/** Builds, by NVR. One whose NVR is the same before and after has other files, as when it was signed again. */
export const Changes = z.object({
  since: z.string(),
  added: z.array(z.string()),
  removed: z.array(z.string()),
  changed: z.array(z.object({ from: z.string(), to: z.string() })),
});
export type Changes = z.infer<typeof Changes>;

export const ChangeCounts = z.object({
  since: z.string(),
  added: z.number(),
  removed: z.number(),
  changed: z.number(),
  /** Of those that changed, the ones whose NVR did not. Absent if none, or if an earlier release counted. */
  withOtherFiles: z.number().optional(),
});
export type ChangeCounts = z.infer<typeof ChangeCounts>;

export function countChanges({ since, added, removed, changed }: Changes): ChangeCounts {
  const withOtherFiles = changed.filter(({ from, to }) => from === to).length;
  const counts = { since, added: added.length, removed: removed.length, changed: changed.length };
  return withOtherFiles > 0 ? { ...counts, withOtherFiles } : counts;
}

interface Row {
  readonly file: KojiFile;
  readonly sha256: string;
}

export function changesBetween(since: string, before: readonly Row[], after: readonly Row[]): Changes {
  // Most rows of a compose that builds on the last are that one's very objects.
  const touched = new Set(
    rowsNotIn(before, after)
      .concat(rowsNotIn(after, before))
      .map(({ file }) => identify(file)[0]),
  );
  const isTouched = ({ file }: Row): boolean => touched.has(buildOfEntry(file)?.name ?? identify(file)[0]);
  const [old, current] = [buildsOf(before.filter(isTouched)), buildsOf(after.filter(isTouched))];
  const changes: Changes = { since, added: [], removed: [], changed: [] };
  for (const name of [...new Set([...old.keys(), ...current.keys()])].sort()) {
    const [from, to] = [old.get(name), current.get(name)];
    if (!from && to) changes.added.push(to.label);
    if (from && !to) changes.removed.push(from.label);
    if (from && to && from.digests.sort().join() !== to.digests.sort().join()) {
      changes.changed.push({ from: from.label, to: to.label });
    }
  }
  return changes;
}

function buildsOf(rows: readonly Row[]): Map<string, { label: string; digests: string[] }> {
  const builds = new Map<string, { label: string; digests: string[] }>();
  for (const { file, sha256 } of rows) {
    const [name, label] = identify(file);
    const build = builds.get(name) ?? { label, digests: [] };
    build.digests.push(sha256);
    builds.set(name, build);
  }
  return builds;
}

function identify(file: KojiFile): [name: string, label: string] {
  const build = buildOfEntry(file);
  if (build) return [build.name, nvr(build)];
  const task = file.kind === 'scratch' ? `task ${file.scratchBuild ?? file.taskId}` : file.path;
  return [task, task];
}
