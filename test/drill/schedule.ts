import assert from 'node:assert/strict';
import { reapRuns } from '../../shared/runs/ending.ts';
import { getRun, openRuns, type RunRequest } from '../../shared/runs/run.ts';
import type { Faults } from '../support/simulation/faults.ts';
import type { Random } from '../support/simulation/random.ts';
import { HOUR, MINUTE, SECOND } from '../support/simulation/scheduler.ts';
import { syncOf, type World } from '../support/simulation/world.ts';
import { checkComplete, checkEnding, watchInvariants } from './invariants.ts';

const TAG = 'drill';

/** The most that a schedule has of each fault. */
export const WORST: Required<Faults> = {
  kill: 0.02,
  pause: 0.04,
  pauseAtCommit: 0.5,
  skew: 0.6,
  earlyDeadline: 0.4,
  throttle: 0.2,
  outage: 0.03,
  timeout: 0.1,
  lateWrite: 0.1,
  lostReply: 0.15,
  duplicate: 0.4,
  reorder: 0.6,
  loseMessage: 0.04,
  badGateway: 0.4,
  stall: 0.2,
  cut: 0.3,
  corrupt: 0.15,
};

/** Overlapping runs in a storm of faults, while Koji signs files again; then one run in fair weather. */
export async function playSchedule(world: World) {
  const { scheduler, koji } = world;
  const { random } = scheduler;
  const names = populate(world);
  const paths = [...koji.history.keys()];
  watchInvariants(world);
  if (random.chance(0.3)) {
    await world.run(syncOf(TAG), 'before');
    for (const name of names) if (random.chance(0.6)) koji.signAgain(name);
  }

  world.faults = chooseFaults(random);
  const requests: Record<string, RunRequest> = { first: syncOf(TAG), second: syncOf(TAG) };
  if (random.chance(0.3)) requests.third = syncOf(TAG);
  if (random.chance(0.3)) requests.verify = { kind: 'verify', repair: random.chance(0.5) };
  const started = new Set<string>();
  await world.play(async () => {
    const sometime = () => random.between(0, random.pick([2 * SECOND, MINUTE, 15 * MINUTE]));
    for (const [id, request] of Object.entries(requests)) {
      scheduler.after(id === 'first' ? 0 : sometime(), async () => (await world.start(request, id)) && started.add(id));
    }
    signAgainMidRun(world, names);
    for (let times = random.between(0, 2); times > 0; times--) {
      scheduler.after(sometime(), () => void world.spawn('reaps', reapRuns));
    }
  });

  const ids: string[] = [];
  for (const id of Object.keys(requests)) if (await getRun(world.observer, id)) ids.push(id);
  for (const id of started) {
    // Otherwise the reaper would hide a run that hangs of its own accord.
    const ended = (await world.report(id)).endedAt !== null;
    assert(ended || world.queue.bereaved.has(id), `Run ${id} hangs, though none of its messages was lost.`);
  }
  await world.reapAfter(world.limits.runSilenceMs + HOUR);
  world.faults = {};
  await world.reapAfter(HOUR);
  assert((await openRuns(world.observer).next()).done, 'The reaper left a run open.');
  for (const id of ids) {
    const report = await world.report(id);
    checkEnding(world, report, paths);
    scheduler.count(report.error?.includes('workers were lost') ? 'reaped' : report.state);
  }

  koji.pieceMs = 20;
  const rerun = await world.run(syncOf(TAG), 'rerun');
  checkEnding(world, rerun, paths);
  assert.equal(rerun.state, 'finished', `A clean rerun failed: ${rerun.error ?? rerun.failures[0]?.message}`);
  checkComplete(world);
  scheduler.count('retained', world.bucket.keys('retained/').length);
  scheduler.count('stagedChunk', world.bucket.keys('runs/staged/').length);
}

function populate(world: World): string[] {
  const { koji } = world;
  const { random } = world.scheduler;
  world.limits = {
    ...world.limits,
    batchFiles: random.between(1, 3),
    stageOverBytes: 8192,
    chunkBytes: 4096,
    retryDelaysSeconds: [30, 120],
  };
  world.connections = random.between(1, 2);
  world.deadlineMs = random.pick([2 * MINUTE, 14 * MINUTE]);
  koji.pieceMs = random.pick([20, 400, 40 * SECOND]);
  // Hubs older than 1.32 have no checksums.
  if (random.chance(0.15)) koji.methods.delete('getRPMChecksums');
  const names = Array.from({ length: random.between(1, 4) }, (_, index) => `pkg${index}`);
  for (const name of names) {
    koji.addPackage(TAG, name, { payloadBytes: random.pick([64, 64, 4000, 12_000]), write: random.chance(0.8) });
  }
  return names;
}

/** Each schedule has only some of the faults: all at once, they would mostly keep each other from mattering. */
function chooseFaults(random: Random): Faults {
  const share = random.pick([0.3, 0.6, 0.9]);
  const chosen = Object.entries(WORST).filter(() => random.chance(share));
  return Object.fromEntries(chosen.map(([fault, worst]) => [fault, worst * random.pick([0.2, 0.5, 1])]));
}

/** Signing matters most just after a worker has read the old copy, so that is when it is done. */
function signAgainMidRun({ scheduler, koji, database }: World, names: readonly string[]) {
  const { random } = scheduler;
  let left = random.between(0, 4);
  const stormEndMs = scheduler.nowMs + HOUR;
  database.watchers.push(({ pk }) => {
    const name = names.find((each) => pk.includes(`/${each}/`));
    if (!name || left === 0 || scheduler.nowMs > stormEndMs || !random.chance(0.3)) return;
    left--;
    scheduler.after(random.between(0, random.pick([4 * koji.pieceMs + 200, 4 * MINUTE])), () =>
      koji.signAgain(name, { write: random.chance(0.8) }),
    );
  });
}
