import { z } from 'zod';
import { archFilter } from './arches.ts';
import type { KojiClient } from './client.ts';
import { KojiFault } from './errors.ts';
import { Failure, KojiFile } from './files.ts';
import { getBuilds, listBuilds, listPackages, listTag } from './listing.ts';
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
  z.object({ kind: z.literal('unsigned'), rpm: KojiRpm, has: z.array(z.string()), sinceMs: z.number().optional() }),
  z.object({ kind: z.literal('failure'), failure: Failure, package: z.string().optional() }),
]);
export type Entry = z.infer<typeof Entry>;

export function isFile(entry: Entry): entry is KojiFile {
  return 'path' in entry;
}

/** The Koji package whose build an entry is from. */
export function packageOf(entry: Entry): string | undefined {
  if ('rpm' in entry) return entry.rpm.build.name;
  return entry.kind === 'failure' ? entry.package : undefined;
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

/** The same for some of a tag's packages. */
export async function resolvePackages(
  koji: KojiClient,
  { tag, arches, sigkeys }: Selection & { readonly tag: string },
  packages: readonly string[],
  event: number,
  signal?: AbortSignal,
): Promise<{ entries: Entry[]; skipped: number }> {
  const wanted = archFilter(arches);
  const { rpms, metadataOnly } = await listPackages(koji, tag, packages, event, signal);
  return {
    entries: await resolveRpms(
      koji,
      rpms.filter((rpm) => wanted(rpm.arch)),
      sigkeys,
      signal,
    ),
    skipped: metadataOnly,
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
      return failureEntry(
        nvra(rpm),
        'unavailable',
        `the hub cannot list its signatures: ${signatures?.message}`,
        rpm.build.name,
      );
    }
    return unlessUnsafe(
      nvra(rpm),
      () => chooseFile(rpm, signatures, sigkeys) ?? { kind: 'unsigned', rpm, has: signedBy(signatures) },
      rpm.build.name,
    );
  });
}

export function scratchEntry({ taskId, volume, name, sizeBytes }: TaskOutput): Entry {
  return unlessUnsafe(name, () => {
    const path = taskOutputPath(taskId, volume, name);
    return { kind: 'scratch', path, sizeBytes, check: { method: 'rpm-digests' }, taskId };
  });
}

function unlessUnsafe(name: string, entry: () => Entry, ofPackage?: string): Entry {
  try {
    return entry();
  } catch (error) {
    if (error instanceof UnsafePath) return failureEntry(name.slice(0, 300), 'invalid', error.message, ofPackage);
    throw error;
  }
}

function failureEntry(file: string, cause: Failure['cause'], reason: string, ofPackage?: string): Entry {
  return { kind: 'failure', failure: { file, cause, message: `${file}: ${reason}` }, package: ofPackage };
}
