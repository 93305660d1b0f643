import { expect, test } from 'vitest';
import { messageOf } from '../../shared/errors.ts';
import { World } from '../support/simulation/world.ts';
import { playSchedule, WORST } from './schedule.ts';

const DEFAULT_COUNT = 210;

/** DRILL=COUNT, or DRILL=COUNT@FIRST_SEED. A single schedule that fails prints its whole history. */
const setting = /^([1-9]\d*)(?:@(\d+))?$/.exec(process.env.DRILL ?? String(DEFAULT_COUNT));
if (!setting)
  throw new Error(`DRILL is "${process.env.DRILL}". Set it to COUNT or COUNT@FIRST_SEED, such as 1000@211.`);
const [count, firstSeed] = [Number(setting[1]), Number(setting[2] ?? 1)];

const totals: Record<string, number> = {};

test.each(Array.from({ length: count }, (_, index) => firstSeed + index))(
  'schedule %i shows no wrong object and ends every run',
  async (seed) => {
    const world = new World(seed);
    try {
      await playSchedule(world);
    } catch (cause) {
      if (count === 1) console.log(world.scheduler.trace.join('\n'));
      const replay = `DRILL=1@${seed} npx vitest run --project unit test/drill/runs.test.ts`;
      throw new Error(`${messageOf(cause)}\nReplay it with: ${replay}`, { cause });
    }
    for (const [what, times] of Object.entries(world.scheduler.counts)) totals[what] = (totals[what] ?? 0) + times;
  },
);

test.runIf(count >= DEFAULT_COUNT)('the schedules met every fault and every way of recovering', () => {
  const recoveries = ['handBack', 'redelivery', 'deadLetter', 'reaped', 'LeaseSteals', 'Mismatches', 'stagedChunk'];
  const wanted = [...Object.keys(WORST), ...recoveries, 'retained', 'finished', 'failed'];
  if (process.env.DRILL) console.log(totals);
  expect(wanted.filter((what) => !totals[what])).toEqual([]);
});

test.runIf(count > 1)('a seed gives the same history each time', async () => {
  async function history(seed: number) {
    const world = new World(seed);
    await playSchedule(world);
    // Random names and signatures differ, and decide nothing.
    return world.scheduler.trace.map((line) => line.replace(/[0-9a-f-]{13,}/g, '*'));
  }
  for (const seed of [1, 2, 3, 4, 5]) expect(await history(seed)).toEqual(await history(seed));
});
