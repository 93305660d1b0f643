import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { RPMS_A_BUILD } from '../corpus.ts';
import { startKoji } from '../koji.ts';
import { atMost, type Bench, beats, CLI, check, child, type Figure, inTurn, node } from '../measure.ts';

const [SMALL, LARGE] = [10_000, 100_000];
const SPREAD = { medianBytes: 64, uniform: true };

const within = (name: string, unit: string, ours: number, peer: number, times: number): Figure => {
  const ratio = ours / peer;
  return { name, unit, ours, peer, ratio, target: `ratio <= ${times}`, met: ratio <= times };
};

/** All but the table, whose files grow in steps. */
function storedMb(dir: string) {
  return Number.parseInt(execFileSync('du', ['-sb', '--exclude=koji', '--exclude=table', dir]).toString(), 10) / 1e6;
}

/** From a tag's change to the new `latest`, by `watch --once`. BENCH_RELEASED names the released build's main.js. */
export async function recompose(bench: Bench) {
  const released = process.env.BENCH_RELEASED;
  check(released !== undefined, 'BENCH_RELEASED is not set. See docs/design/benchmarks.md');

  const measure = async (rpms: number, contenders: { name: string; cli: string; compose?: object }[]) => {
    const koji = await startKoji(bench);
    const tag = `bench${rpms}`;
    await koji.ask('add', tag, { count: rpms / RPMS_A_BUILD }, SPREAD);
    const mirrors = contenders.map(({ name, cli, compose }) => {
      const dir = join(bench.dir, `${tag}-${name}`);
      const config = koji.configure(tag, { name, compose: { trigger: 'tag-change', ...compose } });
      const watch = async () => {
        const before = existsSync(dir) ? storedMb(dir) : 0;
        await koji.ask('traffic');
        const result = await node(cli, 'watch', '--once', '--local', dir, '--config', config, '--json');
        const traffic = await koji.ask('traffic');
        return { ...result, ...traffic, storedMb: storedMb(dir) - before };
      };
      return { dir, config, watch };
    });
    const first = await inTurn(1, ...mirrors.map(({ watch }) => watch));
    const changed = await inTurn(
      bench.runs,
      ...mirrors.map(({ watch }, at) => async (run: number) => {
        if (at === 0) await koji.ask('add', tag, { first: 7 + run * 100, count: 1, version: '2' }, SPREAD);
        const result = await watch();
        check(result.downloads === RPMS_A_BUILD, 'the watcher did not fetch just the one build');
        check(result.json.ok && result.json.runs.length === 2, 'no compose finished');
        return result;
      }),
    );
    await koji.ask('add', tag, { first: 3, count: 1, version: '2' }, SPREAD);
    const { requests } = (await node(child('counted'), 'recompose', mirrors[0].config, mirrors[0].dir)).json;
    return { first, changed, requests, hubCalls: (await koji.ask('traffic')).hubCalls };
  };

  const ours = { name: 'ours', cli: CLI };
  const small = await measure(SMALL, [ours]);
  const large = await measure(LARGE, [
    ours,
    { name: 'released', cli: released },
    { name: 'gathered', cli: CLI, compose: { gather: {} } },
  ]);
  const [[first, releasedFirst], [now, before, gathered]] = [large.first, large.changed];
  const table = ({ tableReads, tableWrites }) => tableReads + tableWrites;
  return [
    beats('One new build in 100,000 RPMs, CPU, against the release', 's', now.cpuSeconds, before.cpuSeconds, 20),
    { name: 'Its time', unit: 's', ours: now.seconds, peer: before.seconds },
    { ...atMost('Its hub calls', 'count', now.hubCalls, 49), peer: before.hubCalls },
    { ...atMost('Its hub replies', 'MB', now.replyBytes / 1e6, 1), peer: before.replyBytes / 1e6 },
    { ...atMost('Its memory', 'MB', now.peakMb, 512), peer: before.peakMb },
    beats('What it stores', 'MB', now.storedMb, before.storedMb, 3),
    within('With dependencies gathered, CPU, against without', 's', gathered.cpuSeconds, now.cpuSeconds, 2),
    { name: 'Its memory', unit: 'MB', ours: gathered.peakMb },
    { name: 'What it stores', unit: 'MB', ours: gathered.storedMb },
    within('In 100,000 against 10,000, CPU', 's', now.cpuSeconds, small.changed[0].cpuSeconds, 4),
    within('Hub calls', 'count', large.hubCalls, small.hubCalls, 1),
    within('Table requests', 'count', table(large.requests), table(small.requests), 1),
    ...Object.entries(large.requests).map(
      ([kind, ours]) => ({ name: `In a stack, ${kind}`, unit: 'count', ours }) as Figure,
    ),
    beats('First watch and compose of 100,000 RPMs, CPU', 's', first.cpuSeconds, releasedFirst.cpuSeconds, 3),
    { ...atMost('Its listings', 'count', first.listings, 1), peer: releasedFirst.listings },
    { ...atMost('Its memory', 'MB', first.peakMb, 700), peer: releasedFirst.peakMb },
    { name: 'What it stores beside the RPMs', unit: 'MB', ours: first.storedMb, peer: releasedFirst.storedMb },
  ];
}
