import { z } from 'zod';
import { archFilter } from './arches.ts';
import type { KojiClient } from './client.ts';
import { KojiFault } from './errors.ts';
import { Failure, KojiFile } from './files.ts';
import { getBuilds, listBuilds, listTag } from './listing.ts';
import { taskOutputPath, UnsafePath } from './paths.ts';
import { KojiRpm, nvra } from './rpms.ts';
import { chooseFile, getSignatures, signedBy } from './signatures.ts';
import { listScratchRpms, type TaskOutput } from './tasks.ts';

/** What a user wants from Koji. */
export const Selection = z.object({
  tag: z.string().optional(),
  builds: z.array(z.string()).default([]),
  tasks: z.array(z.number()).default([]),
  sigkeys: z.array(z.string()).default([]),
  arches: z.array(z.string()).optional(),
});
export type Selection = z.infer<typeof Selection>;

/** One thing that a selection holds: a file to mirror, an RPM that lacks a wanted signature, or a dead end. */
export const Entry = z.discriminatedUnion('kind', [
  ...KojiFile.options,
  z.object({ kind: z.literal('unsigned'), rpm: KojiRpm, has: z.array(z.string()) }),
  z.object({ kind: z.literal('failure'), failure: Failure }),
]);
export type Entry = z.infer<typeof Entry>;

export function isFile(entry: Entry): entry is KojiFile {
  return 'path' in entry;
}

/** Asks the hub what a selection holds at one event. Throws NotInKoji. */
export async function resolveSelection(
  koji: KojiClient,
  selection: Selection,
  event: number,
  signal?: AbortSignal,
): Promise<{ entries: Entry[]; skipped: number }> {
  const wanted = archFilter(selection.arches);
  const listings = [await listBuilds(koji, await getBuilds(koji, [...new Set(selection.builds)], signal), signal)];
  if (selection.tag !== undefined) listings.push(await listTag(koji, selection.tag, event, signal));
  const rpms = new Map(listings.flatMap((listing) => listing.rpms).map((rpm) => [rpm.id, rpm]));

  const scratch = new Map<string, TaskOutput>();
  for (const taskId of selection.tasks) {
    for (const output of await listScratchRpms(koji, taskId, signal)) {
      if (wanted(output.name.split('.').at(-2) ?? '')) scratch.set(`${output.taskId}/${output.name}`, output);
    }
  }

  const wantedRpms = [...rpms.values()].filter((rpm) => wanted(rpm.arch));
  const entries = await resolveRpms(koji, wantedRpms, selection.sigkeys, signal);
  return {
    entries: entries.concat([...scratch.values()].map(scratchEntry)),
    skipped: listings.reduce((sum, listing) => sum + listing.metadataOnly, 0),
  };
}

export async function resolveRpms(
  koji: KojiClient,
  rpms: readonly KojiRpm[],
  sigkeys: readonly string[],
  signal?: AbortSignal,
): Promise<Entry[]> {
  const answers = await getSignatures(koji, rpms, { signal });
  return rpms.map((rpm, index) => {
    const signatures = answers[index];
    if (!signatures || signatures instanceof KojiFault) {
      return failureEntry(nvra(rpm), 'unavailable', `the hub cannot list its signatures: ${signatures?.message}`);
    }
    return unlessUnsafe(
      nvra(rpm),
      () => chooseFile(rpm, signatures, sigkeys) ?? { kind: 'unsigned', rpm, has: signedBy(signatures) },
    );
  });
}

export function scratchEntry({ taskId, volume, name, sizeBytes }: TaskOutput): Entry {
  return unlessUnsafe(name, () => {
    const path = taskOutputPath(taskId, volume, name);
    return { kind: 'scratch', path, sizeBytes, check: { method: 'rpm-digests' }, taskId };
  });
}

function unlessUnsafe(name: string, entry: () => Entry): Entry {
  try {
    return entry();
  } catch (error) {
    if (error instanceof UnsafePath) return failureEntry(name.slice(0, 300), 'invalid', error.message);
    throw error;
  }
}

function failureEntry(file: string, cause: Failure['cause'], reason: string): Entry {
  return { kind: 'failure', failure: { file, cause, message: `${file}: ${reason}` } };
}
