// Decides what in a mirror's status needs someone's attention.

import { registrationOf } from '../../compose/registration.ts';
import { RUN_OVERDUE_MS, SWEEP_OVERDUE_MS } from '../../deployment/troubles.ts';
import { watchesOf } from '../../follow/watches.ts';
import type { Run } from '../../runs/run.ts';
import { DAY_MS } from '../../runtime/time.ts';
import type { Gateway } from '../gateway.ts';
import { html, type Part } from '../html.ts';
import type { MirrorStatus, TagStatus } from '../mirror-status.ts';
import { CAUSES, command } from './cures.ts';
import { howToRetry, titleOf } from './runs.ts';
import { counted, duration, listed } from './words.ts';

// The same as for a stack's alarms.
const UNWATCHED_MS = 15 * 60_000;

export interface Problem {
  readonly tone: 'bad' | 'warn';
  readonly title: string;
  /** What it is about. */
  readonly detail?: string | undefined;
  /** For a run that failed, whose error and failed files give the first part of the cure. */
  readonly failure?: { readonly error?: string | undefined };
  readonly runId?: string | undefined;
  readonly cure: Part;
}

/** The worst first. */
export function problemsOf(gateway: Gateway, status: MirrorStatus): Problem[] {
  const finders = [ofWatcher, ofTags, ofComposes, ofRepositories, ofOpenRuns, ofCleanup];
  const problems = finders.flatMap((find) => find(gateway, status));
  const others = ofFailedRuns(gateway, status).filter(({ runId }) => !problems.some((each) => each.runId === runId));
  return [...problems, ...others].sort((a, b) => a.tone.localeCompare(b.tone));
}

export function isWatched({ lastLook: { lookedAtMs = 0 }, atMs }: MirrorStatus): boolean {
  return atMs - lookedAtMs < UNWATCHED_MS;
}

export function isSigningOverdue({ mirror }: Gateway, { current }: TagStatus, atMs: number): boolean {
  const { count = 0, sinceMs } = current?.waiting ?? {};
  return count > 0 && atMs - (sinceMs ?? atMs) >= mirror.config.watch.signingAlarmMinutes * 60_000;
}

/** False for work that has left the configuration. A server that was started without one cannot tell. */
function isWanted({ mirror }: Gateway, { kind, name, tag }: Run['request']): boolean {
  const { tags, composes, repos } = mirror.config;
  if (tags.length + composes.length + repos.length === 0) return true;
  const withExternals = tags.filter(({ externalRepos }) => externalRepos);
  if (kind === 'compose') return composes.some((each) => each.name === name);
  if (kind === 'snapshot') return withExternals.length > 0 || repos.some((each) => each.name === name);
  return kind !== 'externals' || withExternals.some((each) => each.name === tag);
}

function ofWatcher(gateway: Gateway, status: MirrorStatus): Problem[] {
  const { lastLook, tags, triggers, refreshes, atMs } = status;
  const { store, config } = gateway.mirror;
  // A stack always watches its tags. A directory does so only once someone has started a watcher.
  const isDue = !store.headIsFree && watchesOf(config).length > 0;
  if (!isDue && tags.length + triggers.length + refreshes.length === 0) return [];
  if (isWatched(status)) {
    const cure = html`Check that the hub is up, then your certificate's expiry, the proxy and the route to it. Nothing is lost: the next look catches up.`;
    const detail = lastLook.hubError;
    return detail === undefined ? [] : [{ tone: 'bad', title: 'The hub does not answer', detail, cure }];
  }
  const since = lastLook.lookedAtMs === undefined ? 'lately' : `for ${duration(atMs - lastLook.lookedAtMs)}`;
  return [{ tone: 'warn', title: `Nothing has looked at the hub ${since}`, cure: howToWatch(gateway) }];
}

function howToWatch(gateway: Gateway): Part {
  if (!gateway.mirror.store.headIsFree)
    return html`Check that the schedule of the <code>watch</code> function is enabled, and read its log. The next look catches up.`;
  if (gateway.readOnly)
    return 'The disk was full or read-only when this server started. Put that right, and restart the server.';
  return html`Keep ${command(gateway, 'watch')} running, or add <code>--watch</code> to <code>serve</code>. If it is running, read its log. The next look catches up.`;
}

function lastFailed({ recentRuns }: MirrorStatus, isIt: (request: Run['request']) => boolean): Run | undefined {
  return recentRuns.find(({ state, request }) => state === 'failed' && isIt(request));
}

function ofTags(gateway: Gateway, status: MirrorStatus): Problem[] {
  return status.tags.flatMap((tag) => {
    const { sk: name, error, retry, current, settings } = tag;
    const isOwn = ({ kind, selection }: Run['request']): boolean =>
      kind === 'follow' && (selection as { tag?: string }).tag === JSON.parse(settings).tag;
    const runId = error !== undefined || retry ? lastFailed(status, isOwn)?.id : undefined;
    const again = (dueMs: number): string =>
      `The watcher tries again by itself${dueMs > status.atMs ? `, next in ${duration(dueMs - status.atMs)}` : ''}.`;
    const problems: Problem[] = [];
    if (error !== undefined) {
      problems.push({
        tone: 'bad',
        title: `The tag ${name} cannot be followed`,
        failure: { error },
        runId,
        cure: again(tag.notBeforeMs),
      });
    } else if (retry) {
      const title = `The tag ${name} lacks files of ${counted(retry.packages.length, 'package')}`;
      problems.push({ tone: 'bad', title, failure: {}, runId: runId ?? current?.runId, cure: again(retry.atMs) });
    }
    if (current && isSigningOverdue(gateway, tag, status.atMs)) {
      const { count, sinceMs, rpms } = current.waiting;
      problems.push({
        tone: 'warn',
        title: `The tag ${name} has waited ${duration(status.atMs - (sinceMs ?? 0))} for signatures on ${counted(count, 'RPM')}`,
        detail: listed(rpms, count, 20),
        cure: html`Look at the signing service first. ${CAUSES.unsigned.cure}`,
      });
    }
    return problems;
  });
}

function ofComposes(gateway: Gateway, { failedComposes, latestComposes, openRuns }: MirrorStatus): Problem[] {
  const failed = failedComposes
    .filter(({ name }) => isWanted(gateway, { kind: 'compose', name }))
    .map(({ name, runId, compose }): Problem => {
      const kept = latestComposes.find((each) => (compose ? each.latest === compose.latest : each.name === name));
      const next = openRuns.some(({ request }) => request.kind === 'compose' && request.name === name)
        ? 'Another try is under way'
        : html`Then run ${command(gateway, `compose ${name}`)}`;
      const cure = html`${next}${kept && `. Meanwhile clients get ${kept.id}.`}`;
      const title = `The compose ${compose?.id ?? name} failed`;
      return { tone: 'bad', title, failure: { error: compose?.error }, runId, cure };
    });
  const unregistered = latestComposes.flatMap((compose): Problem[] => {
    const { state, error } = registrationOf(compose) ?? {};
    const cure = html`The compose itself can be used. Check the certificate's expiry and that the hub allows the content generator, then run ${command(gateway, `register ${compose.id}`)}`;
    const title = `The compose ${compose.id} could not be registered in Koji`;
    return state === 'failed' ? [{ tone: 'warn', title, detail: error, cure }] : [];
  });
  return [...failed, ...unregistered];
}

function ofRepositories(gateway: Gateway, { refreshes, recentRuns }: MirrorStatus): Problem[] {
  return refreshes.flatMap(({ sk, failures }): Problem[] => {
    const run = recentRuns.find(({ request: { kind, name, arch, tag } }) =>
      kind === 'snapshot' ? sk === `${name}/${arch}` : kind === 'externals' && sk === `tag ${tag}`,
    );
    // The watcher's count does not know of a command that has worked since.
    if (failures === 0 || run?.state === 'finished') return [];
    const work = sk.startsWith('tag ')
      ? `Listing the external repositories of the ${sk}`
      : `Taking a snapshot of ${sk}`;
    const title = `${work} has failed${failures > 1 ? ` ${failures} times in a row` : ''}`;
    const cure = run
      ? howToRetry(gateway, run)
      : "The watcher's log has the cause. It tries again by itself, and the last snapshot is served meanwhile.";
    return [{ tone: 'bad', title, failure: {}, runId: run?.id, cure }];
  });
}

function ofOpenRuns(gateway: Gateway, { openRuns, atMs }: MirrorStatus): Problem[] {
  return openRuns.flatMap((run): Problem[] => {
    const common = { tone: 'warn', runId: run.id } as const;
    if (run.aliveUntilMs < atMs) {
      const cure = html`Its workers are gone. ${command(gateway, 'status')} shows how far it got. Start it again.`;
      return [{ ...common, title: `${titleOf(gateway, run)} has stopped reporting`, cure }];
    }
    const title = `${titleOf(gateway, run)} has been running for ${duration(atMs - run.startedAtMs)}`;
    const cure = "If its count of files is rising, it is only large: wait. If not, read the workers' log.";
    return atMs - run.startedAtMs > RUN_OVERDUE_MS ? [{ ...common, title, cure }] : [];
  });
}

/** A directory is cleaned up only when its owner asks. */
function ofCleanup({ mirror }: Gateway, { storage, atMs }: MirrorStatus): Problem[] {
  if (mirror.store.headIsFree || !storage || atMs - storage.atMs < SWEEP_OVERDUE_MS) return [];
  const cure = html`Nothing is lost, but the mirror grows. Check that the schedule of the <code>sweep</code> function is enabled, and read its log.`;
  return [{ tone: 'warn', title: `No cleanup has finished for ${duration(atMs - storage.atMs)}`, cure }];
}

/** Those of the last day, unless the same work has been done or begun since. Tags and composes are judged above. */
function ofFailedRuns(gateway: Gateway, { recentRuns, openRuns, atMs }: MirrorStatus): Problem[] {
  const runs = [...openRuns, ...recentRuns].filter(
    ({ request }) => request.kind !== 'follow' && request.kind !== 'compose' && isWanted(gateway, request),
  );
  // A verify that repairs is the same work as one that does not.
  const works = runs.map((run) =>
    run.request.kind === 'verify' ? `verify ${run.request.composeId}` : titleOf(gateway, run),
  );
  return runs.flatMap((run, at): Problem[] => {
    const isCurrent = works.indexOf(works[at] ?? '') === at && atMs - (run.endedAtMs ?? atMs) < DAY_MS;
    if (run.state !== 'failed' || !isCurrent) return [];
    const title = `${titleOf(gateway, run)} failed`;
    return [{ tone: 'bad', title, failure: {}, runId: run.id, cure: howToRetry(gateway, run) }];
  });
}
