import { join } from 'node:path';
import { RPMS_A_BUILD } from '../corpus.ts';
import { startKoji } from '../koji.ts';
import { atMost, type Bench, check, child, type Figure, node } from '../measure.ts';

const [SMALL, LARGE] = [10_000, 100_000];
/** Half of what the compose function has. */
const COMPOSE_LIMITS = { seconds: 450, mb: 1504 };
const SPREAD = { medianBytes: 64, uniform: true };

/** Each is run once, whatever --runs says, since the large ones take minutes. */
export async function scale(bench: Bench) {
  const measure = async (rpms: number) => {
    const koji = await startKoji(bench);
    const tag = `bench${rpms}`;
    await koji.ask('add', tag, { count: rpms / RPMS_A_BUILD }, SPREAD);
    const config = koji.configure(tag);
    const run = async (work: string) => {
      const result = await node(child('counted'), work, config, join(bench.dir, tag));
      console.error(
        `  ${rpms} RPMs, ${work}: ${result.seconds.toFixed(1)} s, ${result.peakMb.toFixed(0)} MB, ${JSON.stringify(result.json.requests)}`,
      );
      return { ...result, ...(await koji.ask('traffic')) };
    };
    const [sync, compose, sweep] = [await run('sync'), await run('compose'), await run('sweep')];
    check(sync.json.fetched === rpms && compose.json.state === 'finished', 'the sync or the compose failed');
    check(sweep.json.pass.usage.composes.files === rpms, 'the sweep did not see every file');
    return { koji, tag, run, sync, compose, sweep };
  };
  const small = await measure(SMALL);
  const large = await measure(LARGE);

  await large.run('catchUp');
  const idle = await large.run('poll');
  await large.koji.ask('add', large.tag, { first: 7, count: 1, version: '2' }, SPREAD);
  const follow = await large.run('follow');
  check(
    follow.json.fetched === RPMS_A_BUILD && idle.json.runs.length === 0,
    'the watcher did not follow the one build',
  );

  const growth = (work: string): Figure => {
    const [peer, ours] = [small[work].seconds, large[work].seconds];
    return {
      name: `${work} of 100,000 RPMs, against 10,000`,
      unit: 's',
      ours,
      peer,
      ratio: ours / peer,
      target: 'ratio <= 12',
      met: ours / peer <= 12,
    };
  };
  const requests = (name: string, { json }): Figure[] =>
    Object.entries(json.requests).map(([kind, ours]) => ({ name: `${name}, ${kind}`, unit: 'count', ours }) as Figure);
  return [
    ...['sync', 'compose', 'sweep'].map(growth),
    atMost('Compose of 100,000 RPMs, with its planning', 's', large.compose.seconds, COMPOSE_LIMITS.seconds),
    atMost('Compose of 100,000 RPMs, memory', 'MB', large.compose.peakMb, COMPOSE_LIMITS.mb),
    { name: 'Sync of 100,000 RPMs, memory', unit: 'MB', ours: large.sync.peakMb },
    { name: 'Sweep of 100,000 RPMs, memory', unit: 'MB', ours: large.sweep.peakMb },
    atMost('One new build in 100,000 RPMs, hub requests', 'count', follow.hubRequests, 10),
    atMost('One new build, hub replies', 'MB', follow.replyBytes / 1e6, 1),
    atMost('One new build, AWS requests', 'count', follow.json.awsRequests, 200),
    { name: 'One new build', unit: 's', ours: follow.seconds },
    atMost('A look that finds no change, hub requests', 'count', idle.hubRequests, 1),
    ...requests('Sync of 100,000', large.sync),
    ...requests('Compose of 100,000', large.compose),
    ...requests('Sweep of 100,000', large.sweep),
    ...requests('One new build', follow),
    ...requests('A look', idle),
  ];
}
