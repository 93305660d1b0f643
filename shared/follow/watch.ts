import { TAGS } from '../catalog/tag-cursors.ts';
import type { Worker } from '../runs/runner.ts';
import { messageOf } from '../runtime/errors.ts';
import { Lease } from '../storage/lease.ts';
import { beginFollowing } from './begin-following.ts';
import { repairTag } from './clock-repair.ts';
import { moveCursor } from './move-cursor.ts';
import { clearNudge, readNudges } from './nudges.ts';
import { isPolled, poll } from './poll.ts';
import { refreshRepos } from './refresh-repos.ts';
import type { LastLook, TagState } from './state.ts';
import { followUp, parseLastLook, readTagStates, Superseded, saveState, WATCHER_KEY } from './state.ts';
import { fireTriggers } from './triggers.ts';
import { type Watch, watchesOf } from './watches.ts';

const HUB_PATIENCE_MS = 45_000;

export interface Look {
  readonly tags: readonly TagState[];
  /** The IDs of the runs under way. */
  readonly runs: readonly string[];
  /** When something that is being held back becomes due. */
  readonly againAtMs: number | undefined;
  /** Why the hub could not be asked. */
  readonly error: string | undefined;
}

export interface LookOptions {
  /** Nothing is held back for a quiet period, a burst or a backoff, since there may be no next look. */
  readonly eager?: boolean;
  /** Leaves the hub alone, and only takes in the runs that have ended and starts the composes that are due. */
  readonly concludeOnly?: boolean;
}

/** One look at the hub, which starts whatever runs are called for. Undefined if another watcher is looking. */
export async function look(mirror: Worker, signal: AbortSignal, options: LookOptions = {}): Promise<Look | undefined> {
  const lease = await Lease.acquire(mirror.table, WATCHER_KEY, mirror.now);
  if (!lease) return undefined;
  let lastLook: LastLook = {};
  try {
    const { seen, record } = await lookUnderLease(mirror, signal, options, parseLastLook(lease.item));
    if (!options.concludeOnly && !signal.aborted) lastLook = record;
    return seen;
  } catch (error) {
    if (error instanceof Superseded) return undefined;
    throw error;
  } finally {
    await lease.release(lastLook);
  }
}

async function lookUnderLease(
  mirror: Worker,
  signal: AbortSignal,
  { eager = false, concludeOnly = false }: LookOptions,
  previous: LastLook,
): Promise<{ seen: Look; record: LastLook }> {
  const { table, koji, telemetry, now } = mirror;
  const lookedAtMs = now();
  const watches = watchesOf(mirror.config);
  const states = await currentStates(mirror, watches);
  // Read before the hub is asked, so that no message is cleared by an answer older than itself.
  const nudges = await readNudges(table);
  for (const nudged of nudges.values()) if (!states.has(nudged.sk)) await clearNudge(table, nudged);

  const idle = [...states.values()].filter((state) => !state.active);
  const ready = concludeOnly ? [] : idle.filter((state) => eager || state.notBeforeMs <= now());
  let error: string | undefined;
  const patience = AbortSignal.any([signal, AbortSignal.timeout(HUB_PATIENCE_MS)]);
  const news = await poll(koji, ready, now(), patience).catch((cause: unknown) => {
    error = messageOf(cause);
    telemetry.log('error', 'The hub could not be polled', { error });
    return undefined;
  });

  if (news) await beginFollowing(mirror, { watches, states, ready, nudges, news, previous }, eager);

  const tags = [...states.values()];
  const waitedMs = tags.map(({ current }) => now() - (current?.waiting.sinceMs ?? now()));
  telemetry.measure('SigningWaitSeconds', Math.max(0, ...waitedMs) / 1000);
  const refreshes = await refreshRepos(mirror, concludeOnly ? 'new' : eager ? 'all' : 'due', previous);
  const awaitsSnapshots = refreshes.some(({ active, dueAtMs }) => active && (eager || dueAtMs === undefined));
  const triggers = await fireTriggers(mirror, states, eager, awaitsSnapshots);
  const heldBack = idle.filter((state) => !ready.includes(state)).map((state) => state.notBeforeMs);
  const dueMs = [...heldBack, ...triggers.flatMap(({ dueAtMs }) => dueAtMs ?? [])];
  telemetry.measure('PollErrors', Number(error !== undefined));
  const runs = [...tags, ...refreshes, ...triggers.map(({ state }) => state)].flatMap(({ active }) => active?.id ?? []);
  const answeredAtMs = news && ready.some(isPolled) ? lookedAtMs : previous.answeredAtMs;
  return {
    seen: { tags, runs, againAtMs: dueMs.length > 0 ? Math.min(...dueMs) : undefined, error },
    record: { lookedAtMs, answeredAtMs, hubError: error, hasRefreshes: refreshes.length > 0 },
  };
}

/** The state of each watch, with the result of its last run taken in. Those of watches that have gone are dropped. */
async function currentStates(mirror: Worker, watches: readonly Watch[]): Promise<Map<string, TagState>> {
  const stored = await readTagStates(mirror.table);
  for (const { pk, sk } of stored.values())
    if (!watches.some(({ id }) => id === sk)) await mirror.table.delete({ pk, sk });

  const states = new Map<string, TagState>();
  for (const { id, selection } of watches) {
    const settings = { settings: JSON.stringify(selection), sigkeys: selection.sigkeys };
    const fresh: TagState = {
      pk: TAGS,
      sk: id,
      revision: 0,
      ...settings,
      failures: 0,
      changedAtMs: 0,
      burst: 0,
      notBeforeMs: 0,
    };
    let state = await followUp(mirror, stored.get(id) ?? fresh, (ended, run) => moveCursor(mirror, ended, run));
    state = await repairTag(mirror, state);
    if (!state.active && state.settings !== settings.settings) {
      // The old list stays as the root until a full run has replaced it.
      const current = state.current && { ...state.current, fullAtMs: 0, provisional: [] };
      state = await saveState(mirror, { ...state, ...settings, current, notBeforeMs: 0 });
    }
    states.set(id, state);
  }
  return states;
}
