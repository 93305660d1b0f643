import * as z from 'zod';
import { ComposeConfig } from '../config/compose.ts';
import { KojiEvent } from '../koji/listing.ts';
import { absent, all, equals, exists } from '../storage/conditions.ts';
import { parseStored, readPartition } from '../storage/format.ts';
import type { Change, Item, Key, Table } from '../storage/table.ts';
import { ChangeCounts } from './changes.ts';
import { Trust } from './trust.ts';

/** How a registration in Koji ended. */
const Registration = z.object({
  state: z.enum(['registered', 'failed']),
  nvr: z.string().optional(),
  buildId: z.number().optional(),
  /** For a failure: whether Koji shows its reservation as given up. */
  refunded: z.boolean().optional(),
  error: z.string().optional(),
});
export type Registration = z.infer<typeof Registration>;

export const Compose = z.object({
  id: z.string(),
  /** Of its entry in the configuration. */
  name: z.string(),
  runId: z.string(),
  status: z.enum(['STARTED', 'FINISHED', 'DOOMED']),
  date: z.string(),
  type: ComposeConfig.shape.type,
  respin: z.number(),
  latest: z.string(),
  title: z.string(),
  tag: z.string(),
  event: KojiEvent,
  variants: z.record(z.string(), z.array(z.string())),
  addons: z.record(z.string(), z.string()).optional(),
  /** URLs, and paths within the compose. */
  publicKeys: z.array(z.string()),
  /** Set with `built`, except by earlier releases. */
  trust: Trust.optional(),
  startedAtMs: z.number(),
  /** Stands in for `startedAtMs` in the order of composes, if one that was begun before it has a later time. */
  orderMs: z.number().optional(),
  /** Of its repodata, in seconds: its start, or later if that is not later than every other compose's. */
  revision: z.number().optional(),
  endedAtMs: z.number().optional(),
  /** Set once all of it is stored. */
  built: z
    .object({
      digest: z.string(),
      contentDigest: z.string(),
      /** The SHA-256 of its generator metadata, which the manifest cannot list. */
      generatorDigest: z.string().optional(),
      /** The same for the manifest's signature. */
      signatureDigest: z.string().optional(),
      /** Absent for a compose of an earlier release, which has no package index. */
      packageIndexDigest: z.string().optional(),
      packages: z.number(),
      bytes: z.number(),
      /** Absent unless dependencies were looked at. */
      brokenDependencies: z.number().optional(),
      warningCount: z.number().optional(),
      /** When all its files were last looked up, by it or by those it builds on. Without this, none builds on it. */
      checkedAtMs: z.number().optional(),
      /** A digest of the public keys, if they vouch for each of its RPMs without a warning. */
      vouchedBy: z.string().optional(),
      changes: ChangeCounts.nullable(),
    })
    .optional(),
  /** Whether it is to become a build in Koji. */
  register: z.boolean().optional(),
  registration: Registration.optional(),
  /** The last error that made a worker give the registration back to its queue. */
  registrationError: z.string().optional(),
  reservationToken: z.string().optional(),
  /** Set while the hub may be working on an import whose answer nobody has seen. */
  importSentAtMs: z.number().optional(),
  pinned: z.boolean().optional(),
  /** The composes that cannot expire before it: its base, and until it is built the one whose files it takes over. */
  buildsOn: z.array(z.string()).optional(),
  /** The latest compose to build on it. */
  heldBy: z.string().optional(),
  /** The sweep that expired it. From then on, only cleanup sees it. */
  expiredIn: z.string().optional(),
  /** Why it is doomed: the first of the causes. */
  error: z.string().optional(),
});
export type Compose = z.infer<typeof Compose>;

const COMPOSES = 'compose';

export function composeRecordKey(id: string): Key {
  return { pk: COMPOSES, sk: id };
}

export function parseCompose(item: Item): Compose {
  return parseStored(Compose, item, `The record of compose ${item.sk}`);
}

export async function getCompose(table: Table, id: string): Promise<Compose | undefined> {
  const item = id === '' || id.length > 255 ? undefined : await table.get(composeRecordKey(id));
  return item && !item.expiredIn ? parseCompose(item) : undefined;
}

/** With those that have expired. */
export async function listAllComposes(table: Table): Promise<Compose[]> {
  return [...(await readPartition(table, COMPOSES, Compose)).values()];
}

/** Greater for a compose that was begun later, whatever the clocks said. */
export function orderOf({ orderMs, startedAtMs }: Compose): number {
  return orderMs ?? startedAtMs;
}

export function revisionOf({ revision, event }: Compose): number {
  return revision ?? Math.floor(event.ts);
}

/** Newest first. */
export async function listComposes(table: Table): Promise<Compose[]> {
  const composes = (await listAllComposes(table)).filter(({ expiredIn }) => !expiredIn);
  return composes.sort((a, b) => orderOf(b) - orderOf(a) || b.respin - a.respin);
}

/** The finished compose of this name with the newest event. */
export async function lastFinished(table: Table, name: string): Promise<Compose | undefined> {
  const finished = (await listComposes(table)).filter(
    (compose) => compose.name === name && compose.status === 'FINISHED',
  );
  return finished.sort((a, b) => b.event.id - a.event.id)[0];
}

export async function updateCompose(table: Table, id: string, change: Change): Promise<Compose | undefined> {
  const condition = all(exists('pk'), change.condition);
  const item = await table.update(composeRecordKey(id), { ...change, condition });
  return item && parseCompose(item);
}

/** False if there is no such compose. A pin and an expiry that race cannot both succeed. */
export async function pinCompose(table: Table, id: string, pinned: boolean): Promise<boolean> {
  const change = { set: { pinned: pinned || undefined }, condition: absent('expiredIn') };
  return (await updateCompose(table, id, change)) !== undefined;
}

/** False if it has been pinned, or built on, since it was read. */
export async function expireCompose(table: Table, { id, heldBy }: Compose, pass: string): Promise<boolean> {
  const change = { set: { expiredIn: pass }, condition: all(absent('pinned'), equals('heldBy', heldBy)) };
  return (await updateCompose(table, id, change)) !== undefined;
}

/**
 * Keeps other composes for as long as this one needs them. False if one has expired. A sweep that read them before
 * this cannot expire them, and one that reads them later then finds `buildsOn`.
 */
export async function holdComposes(table: Table, id: string, buildsOn: string[]): Promise<boolean> {
  await updateCompose(table, id, { set: { buildsOn }, condition: absent('built') });
  for (const held of buildsOn)
    if (!(await updateCompose(table, held, { set: { heldBy: id }, condition: absent('expiredIn') }))) return false;
  return true;
}

export async function listExpiredComposes(table: Table): Promise<Compose[]> {
  return (await listAllComposes(table)).filter(({ expiredIn }) => expiredIn);
}

export async function forgetCompose(table: Table, id: string): Promise<void> {
  await table.delete(composeRecordKey(id));
}

/** The composes whose ID is this prefix and a respin, expired ones included. */
export async function composesOfDay(table: Table, prefix: string): Promise<Compose[]> {
  const composes: Compose[] = [];
  for await (const item of table.query(COMPOSES, { from: prefix })) {
    if (!String(item.sk).startsWith(prefix)) break;
    if (/^\d+$/.test(String(item.sk).slice(prefix.length))) composes.push(parseCompose(item));
  }
  return composes;
}

/** False if its ID is taken. */
export function addCompose(table: Table, compose: Compose): Promise<boolean> {
  return table.put({ ...composeRecordKey(compose.id), ...compose }, absent('pk'));
}
