import { join } from 'node:path';
import { openLocalMirror } from '../../../cli/local/mirror.ts';
import { parseConfig } from '../../../shared/config/file.ts';
import { SILENT } from '../../../shared/runtime/telemetry.ts';
import { costOf, fillForPages, newGateway } from '../../support/page-costs.ts';
import { type Bench, type Figure, median } from '../measure.ts';

const SIZES = [
  { packages: 100_000, composes: 1000 },
  { packages: 1000, composes: 10 },
];
/** A page takes milliseconds, so each run asks for it this many times. */
const SAMPLES_A_RUN = 15;

/** The handler alone, with no HTTP or start of a process to hide a difference. The peer is a hundredth of the size. */
export async function pages({ dir, runs, atEnd }: Bench) {
  const config = parseConfig({ koji: { hub: 'http://127.0.0.1/kojihub', topurl: 'http://127.0.0.1/kojifiles' } });
  const sides = [];
  for (const size of SIZES) {
    const open = () => openLocalMirror(join(dir, String(size.packages)), config, SILENT);
    const mirror = await open();
    atEnd(mirror.close);
    sides.push({ open, mirror, pages: await fillForPages(mirror, size) });
  }

  const figures: Figure[] = [];
  for (const name of Object.keys(sides[0].pages)) {
    const samples = sides.map(() => ({ cold: [], warm: [] }));
    for (let sample = 0; sample < runs * SAMPLES_A_RUN; sample++) {
      for (const [at, side] of sides.entries()) {
        // Cold is the first request after the mirror is opened, and warm the second.
        const mirror = await side.open();
        const ask = newGateway(mirror);
        for (const times of Object.values(samples[at])) {
          const startedAtMs = performance.now();
          await ask(side.pages[name]);
          times.push(performance.now() - startedAtMs);
        }
        await mirror.close();
      }
    }
    const costs = await Promise.all(sides.map((side) => costOf(side.mirror, side.pages[name])));
    const add = (what: string, unit: string, [ours, peer]: number[]) =>
      figures.push({
        name: `${name}, ${what}`,
        unit,
        ours,
        peer,
        ratio: ours / peer,
        target: 'ratio <= 2',
        met: ours / peer <= 2,
      });
    for (const when of ['cold', 'warm'])
      add(
        when,
        'ms',
        samples.map((each) => median(each[when])),
      );
    add(
      'requests',
      'count',
      costs.map(({ requests }) => requests),
    );
    add(
      'read',
      'bytes',
      costs.map(({ bytes }) => bytes),
    );
  }
  return figures;
}
