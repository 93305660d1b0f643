// Decides which tags need a run after a poll, and starts those.
import type { Worker } from '../runs/runner.ts';
import { DAY_MS } from '../runtime/time.ts';
import { awaitsLender, lenderFor } from './lenders.ts';
import { clearNudge, type Nudge } from './nudges.ts';
import { type News, NO_NEWS } from './poll.ts';
import type { FollowRequest } from './request.ts';
import { beginRun, freshAtMs, type LastLook, type TagState } from './state.ts';
import { readBuildIds } from './summary.ts';
import type { Watch } from './watches.ts';

const FULL_CHECK_MS = DAY_MS;

interface Polled {
  readonly watches: readonly Watch[];
  /** It gets the new state of each tag whose run is begun. */
  readonly states: Map<string, TagState>;
  /** Those that were polled. */
  readonly ready: readonly TagState[];
  readonly nudges: ReadonlyMap<string, Nudge>;
  readonly news: ReadonlyMap<string, News>;
  /** The look before this one. */
  readonly previous: LastLook;
}

/** With `eager`, nothing waits for a later look. */
export async function beginFollowing(
  mirror: Worker,
  { watches, states, ready, nudges, news, previous }: Polled,
  eager: boolean,
): Promise<void> {
  const { table, now } = mirror;
  const byMs = eager ? Number.POSITIVE_INFINITY : now();
  /** Those that want only their daily check. */
  const patient = new Set<TagState>();
  const wishes = new Map<TagState, FollowRequest | undefined>();
  for (const { id, selection } of watches) {
    const [state, nudged] = [ready.find(({ sk }) => sk === id), nudges.get(id)];
    if (!state) continue;
    const hint = nudged && (await narrowed(mirror, state, nudged));
    const request = requestFor(state, selection, news.get(id) ?? NO_NEWS, hint, byMs);
    const isDaily = state.current !== undefined && now() - state.current.fullAtMs >= FULL_CHECK_MS;
    wishes.set(state, isDaily ? { ...(request ?? nothingNew(state, selection)), full: true } : request);
    if (isDaily && !request && !eager) patient.add(state);
  }
  const quiet = [...wishes].flatMap(([state, request]) => (request ? [] : [state]));
  for (const [state, request] of wishes) {
    const nudged = nudges.get(state.sk);
    if (request && !(patient.has(state) && awaitsLender(state, states.values()))) {
      // What prompted a message, or failed before, has to be asked about.
      const mayBorrow = request.full && !nudged && request.builds.length === 0 && !state.retry;
      const lender = mayBorrow ? lenderFor(state, quiet, now()) : undefined;
      const matchedAtMs = freshAtMs(state, previous);
      states.set(state.sk, await beginRun(mirror, { ...state, matchedAtMs }, { ...request, lender }));
    }
    if (nudged) await clearNudge(table, nudged);
  }
}

/** Without the builds that were noted during a run, and turned out not to be in the tag. */
async function narrowed({ store }: Worker, { current }: TagState, nudged: Nudge): Promise<Nudge> {
  const held = nudged.builds && current && (await readBuildIds(store, current.runId));
  return held ? { ...nudged, builds: new Set([...(nudged.builds ?? [])].filter((build) => held.has(build))) } : nudged;
}

/** Undefined if there is nothing to do. */
function requestFor(
  state: TagState,
  selection: Watch['selection'],
  { changed, lateUpdate, signedBuilds, full: hubWantsFull }: News,
  nudged: Nudge | undefined,
  retryByMs: number,
): FollowRequest | undefined {
  const { current, retry } = state;
  const full = !current || hubWantsFull || nudged?.full === true;
  const builds = [...new Set([...signedBuilds, ...(nudged?.builds ?? [])])];
  const packages = retry && retry.atMs <= retryByMs ? retry.packages : [];
  if (!full && !changed && builds.length + packages.length === 0) return undefined;
  return { ...nothingNew(state, selection), full, changed, lateUpdate, builds, packages };
}

function nothingNew({ current }: TagState, selection: Watch['selection']): FollowRequest {
  return { kind: 'follow', selection, base: current?.runId, full: false, changed: false, builds: [], packages: [] };
}
