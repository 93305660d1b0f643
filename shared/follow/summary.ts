import { randomUUID } from 'node:crypto';
import * as z from 'zod';
import { Position } from '../catalog/tag-position.ts';
import { buildOfEntry, type Entry, isFile } from '../koji/entries.ts';
import { Ancestry } from '../koji/history.ts';
import { KojiEvent } from '../koji/listing.ts';
import { nvra } from '../koji/rpms.ts';
import { UNSIGNED } from '../koji/sigkey.ts';
import { LIST_PREFIX } from '../mirror/file-lists.ts';
import { hashOf } from '../runtime/key-set.ts';
import { readDocument } from '../storage/documents.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { NUMBERS } from '../storage/row-packing.ts';
import { BuildChanges } from './build-changes.ts';

const MOST_TRACKED = 1000;
const NAMES_SHOWN = 20;

/** What the watcher needs to know of a tag's file list. It is small enough for the tag's record. */
export const Summary = z.object({
  event: KojiEvent,
  ancestry: Ancestry,
  position: Position.optional(),
  /** Differs when the files' paths or bytes do, or may. */
  fingerprint: z.string(),
  waiting: z.object({ count: z.number(), sinceMs: z.number().nullable(), rpms: z.array(z.string()) }),
  /** RPMs that may yet get a better signature, as their ID, their build's ID, and how many sigkeys would be better. */
  provisional: z.array(z.tuple([z.number(), z.number(), z.number()])),
  /** The packages of which the hub's answer could not be used. */
  troubled: z.array(z.string()),
});
export type Summary = z.infer<typeof Summary>;

/** Its rows are the IDs of the tag's builds, which tell whether a message concerns the tag. */
export const SummaryDocument = {
  head: Summary.extend({ full: z.boolean(), changes: BuildChanges.optional() }),
  row: z.number(),
  packing: NUMBERS,
};

export function summaryKey(runId: string): string {
  return `${LIST_PREFIX}${runId}.summary.jsonl.gz`;
}

/** The builds in a run's list. Undefined until the run has been planned. */
export async function readBuildIds(store: ObjectStore, runId: string): Promise<Set<number> | undefined> {
  const summary = await readDocument(store, summaryKey(runId), SummaryDocument);
  return summary && new Set(summary.rows);
}

export function buildIdsOf(entries: readonly Entry[]): number[] {
  const ids = new Set<number | undefined>();
  for (const entry of entries) ids.add(buildOfEntry(entry)?.id);
  return [...ids].filter((id) => id !== undefined);
}

export function summarize(
  entries: readonly Entry[],
  sigkeys: readonly string[],
): Omit<Summary, 'event' | 'ancestry' | 'position'> {
  const keys = sigkeys.filter((sigkey) => sigkey !== UNSIGNED);
  const unsigned = entries.filter((entry) => entry.kind === 'unsigned').sort((a, b) => b.rpm.id - a.rpm.id);
  const secondBest = entries
    .filter((entry) => entry.kind === 'rpm')
    .filter(({ sigkey }) => keys.length > 0 && sigkey !== keys[0])
    .sort((a, b) => b.rpm.id - a.rpm.id);
  const provisional = [...unsigned, ...secondBest].slice(0, MOST_TRACKED).map((entry): [number, number, number] => {
    const better = entry.kind === 'rpm' && entry.sigkey !== null ? keys.indexOf(entry.sigkey) : keys.length;
    return [entry.rpm.id, entry.rpm.build.id, better];
  });

  const sinceMs = unsigned.reduce(
    (oldest, entry) => Math.min(oldest, entry.sinceMs ?? oldest),
    Number.POSITIVE_INFINITY,
  );
  return {
    fingerprint: fingerprintOf(entries),
    waiting: {
      count: unsigned.length,
      sinceMs: Number.isFinite(sinceMs) ? sinceMs : null,
      rpms: unsigned
        .slice(-NAMES_SHOWN)
        .map(({ rpm }) => nvra(rpm))
        .sort(),
    },
    provisional,
    troubled: [
      ...new Set(entries.filter((entry) => entry.kind === 'failure').flatMap((entry) => entry.package ?? [])),
    ].slice(0, MOST_TRACKED),
  };
}

function fingerprintOf(entries: readonly Entry[]): string {
  // An RPM that is signed again keeps its path, and while the hub has no checksum for it nothing shows the difference.
  const unknown = randomUUID();
  // A sum needs no sorting. Both halves of each 53-bit hash are added apart, so that no bit is rounded away.
  let [high, low] = [0, 0];
  for (const { kind, path, check } of entries.filter(isFile)) {
    const proof =
      check?.method === 'sha256' ? check.anyOf.join() : JSON.stringify(check ?? (kind === 'rpm' ? unknown : null));
    const hash = hashOf(path + proof);
    high += Math.floor(hash / 2 ** 26);
    low += hash % 2 ** 26;
  }
  return `${high}-${low}`;
}
