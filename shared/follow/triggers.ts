import { createHash } from 'node:crypto';
import type { ComposeRequest } from '../compose/prepare.ts';
import { type ComposeConfig, tagsOf } from '../config/compose.ts';
import { nextDueMs } from '../config/schedule.ts';
import { isSnapshotName, listFor } from '../config/variant.ts';
import type { Run } from '../runs/run.ts';
import type { Worker } from '../runs/runner.ts';
import { repairTrigger } from './clock-repair.ts';
import {
  beginRun,
  followUp,
  readTriggerStates,
  retryDelayMs,
  saveState,
  type TagState,
  TRIGGERS,
  type TriggerState,
} from './state.ts';
import { otherWatchesFor, watchFor } from './watches.ts';

/** For a compose that failed through no fault of its packages, as when the hub was down. */
const RETRIES = 3;

export interface Trigger {
  readonly state: TriggerState;
  /** When it next wants to start a compose. */
  readonly dueAtMs: number | undefined;
}

/**
 * Starts the composes that are due, one at a time for each name. `eager` skips the quiet period. With `awaitsSnapshots`,
 * those that have a snapshot as lookaside wait.
 */
export async function fireTriggers(
  mirror: Worker,
  tags: ReadonlyMap<string, TagState>,
  eager: boolean,
  awaitsSnapshots: boolean,
): Promise<Trigger[]> {
  const { table, config, now } = mirror;
  const states = await readTriggerStates(table);
  const automatic = config.composes.filter(({ trigger }) => trigger !== 'manual');
  for (const { pk, sk } of states.values())
    if (!automatic.some(({ name }) => name === sk)) await table.delete({ pk, sk });

  const triggers: Trigger[] = [];
  for (const compose of automatic) {
    let state = await followUp(mirror, await stateOf(mirror, compose, states.get(compose.name)), (ended, run) => {
      if (run?.composeId !== undefined) logCompose(mirror, run);
      return conclude(ended, run, now());
    });
    state = await repairTrigger(mirror, state, firstDoneMs(compose, now()));
    const tag = compose.trigger === 'tag-change' ? sourcesOf(mirror, compose, tags) : undefined;
    if (tag && hasChanged(tag, state) && state.pendingSinceMs === undefined) {
      state = await saveState(mirror, { ...state, pendingSinceMs: tag.changedAtMs });
    }
    const ownMs = tag ? tagDueMs(compose, state, tag, eager) : nextDueMs(compose.trigger, state.doneMs);
    const dueAtMs =
      state.active || (awaitsSnapshots && usesSnapshots(compose))
        ? undefined
        : [ownMs, state.retryAtMs].filter((ms) => ms !== undefined).sort((a, b) => a - b)[0];
    const due = dueAtMs !== undefined && dueAtMs <= now();
    if (due) {
      const done = { doneMs: tag?.changedAtMs ?? now(), doneStamps: tag?.stamps };
      const fired = { ...state, ...done, firedAtMs: now(), pendingSinceMs: undefined, retryAtMs: undefined };
      state = await beginRun(mirror, fired, {
        kind: 'compose',
        name: compose.name,
        ifChanged: true,
        cursors: tag && cursorsOf(mirror, compose, tags),
      } satisfies ComposeRequest);
    }
    triggers.push({ state, dueAtMs: due ? undefined : dueAtMs });
  }
  return triggers;
}

function usesSnapshots({ variants, arches }: ComposeConfig): boolean {
  return Object.values(variants).some((variant) =>
    arches.some((arch) => listFor(variant, 'lookaside', arch).some(isSnapshotName)),
  );
}

/** The state of a compose's tag, counting a change or a run in any other of its tags as its own. */
type Sources = TagState & { readonly stamps: string };

function sourcesOf(
  { config }: Worker,
  compose: ComposeConfig,
  tags: ReadonlyMap<string, TagState>,
): Sources | undefined {
  const own = tags.get(watchFor(config, compose).id);
  if (!own) return undefined;
  const all = [own, ...otherWatchesFor(config, compose).flatMap(({ id }) => tags.get(id) ?? [])];
  const changedAtMs = Math.max(...all.map((tag) => tag.changedAtMs));
  const stamps = all.map((tag) => tag.changedAtMs).join();
  return { ...own, changedAtMs, stamps, active: all.find((tag) => tag.active)?.active };
}

function cursorsOf(
  { config }: Worker,
  compose: ComposeConfig,
  tags: ReadonlyMap<string, TagState>,
): ComposeRequest['cursors'] {
  return tagsOf(compose).flatMap((name) => {
    const runId = tags.get(watchFor(config, compose, name).id)?.current?.runId;
    return runId === undefined ? [] : [[name, runId] satisfies [string, string]];
  });
}

/** Not whether the time is later: a change has an earlier one than the last if the clock was set back in between. */
function hasChanged({ changedAtMs, stamps }: Sources, { doneMs, doneStamps }: TriggerState): boolean {
  return changedAtMs > 0 && (doneStamps === undefined ? changedAtMs !== doneMs : stamps !== doneStamps);
}

/** A rate is due at once, and a cron at its next time. */
function firstDoneMs({ trigger }: ComposeConfig, nowMs: number): number {
  return trigger.startsWith('cron') ? nowMs : 0;
}

async function stateOf(
  mirror: Worker,
  compose: ComposeConfig,
  stored: TriggerState | undefined,
): Promise<TriggerState> {
  // An edit to a compose that follows a tag is a change like any other.
  const trigger =
    compose.trigger === 'tag-change'
      ? createHash('sha256').update(JSON.stringify(compose)).digest('hex')
      : compose.trigger;
  if (stored?.trigger === trigger) return stored;
  const doneMs = firstDoneMs(compose, mirror.now());
  const { revision = 0, active, firedAtMs, lastRun } = stored ?? {};
  return saveState(mirror, {
    pk: TRIGGERS,
    sk: compose.name,
    revision,
    active,
    firedAtMs,
    lastRun,
    trigger,
    doneMs,
    failures: 0,
  });
}

function logCompose({ telemetry }: Worker, { id: runId, state, composeId }: Run): void {
  telemetry.log(state === 'failed' ? 'warn' : 'info', `Compose ${state}`, { composeId, runId });
}

function conclude(state: TriggerState, run: Run | undefined, nowMs: number): TriggerState {
  const failures = run && run.error === undefined ? 0 : state.failures + 1;
  const again = failures > 0 && failures <= RETRIES;
  return {
    ...state,
    failures: again ? failures : 0,
    retryAtMs: again ? nowMs + retryDelayMs(run, failures) : undefined,
    lastRun: run ? { runId: run.id, endedAtMs: run.endedAtMs ?? nowMs, failed: run.state === 'failed' } : state.lastRun,
  };
}

/** Once the tag has been quiet and is all signed, or at the upper bound if it never is. The interval outranks both. */
function tagDueMs(
  { quietSeconds, maxDelaySeconds, minIntervalSeconds }: ComposeConfig,
  { pendingSinceMs, firedAtMs }: TriggerState,
  tag: TagState,
  eager: boolean,
): number | undefined {
  if (pendingSinceMs === undefined) return undefined;
  const earliestMs = minIntervalSeconds && firedAtMs !== undefined ? firedAtMs + minIntervalSeconds * 1000 : 0;
  const latestMs = pendingSinceMs + maxDelaySeconds * 1000;
  if (tag.active || tag.current?.waiting.count) return Math.max(earliestMs, latestMs);
  return Math.max(earliestMs, eager ? 0 : Math.min(latestMs, tag.changedAtMs + quietSeconds * 1000));
}
