import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { columns } from '../../cli/output.ts';
import type { Figure } from './measure.ts';
import { decode } from './rows/decode.ts';
import { gather } from './rows/gather.ts';
import { iso } from './rows/iso.ts';
import { large } from './rows/large.ts';
import { limits } from './rows/limits.ts';
import { ostree } from './rows/ostree.ts';
import { pages } from './rows/pages.ts';
import { recompose } from './rows/recompose.ts';
import { refusals } from './rows/refusals.ts';
import { repodata } from './rows/repodata.ts';
import { scale } from './rows/scale.ts';
import { startup } from './rows/startup.ts';
import { sync } from './rows/sync.ts';

const ROWS = { sync, large, decode, repodata, gather, recompose, scale, limits, iso, ostree, startup, refusals, pages };
/** One needs the released build, and the other 12 GB for its hub alone. */
const ON_REQUEST = ['recompose', 'limits'];

const { values, positionals } = parseArgs({
  options: { json: { type: 'boolean' }, runs: { type: 'string', default: '3' } },
  allowPositionals: true,
});
const runs = Number(values.runs);
if (!Number.isInteger(runs) || runs < 1 || positionals.some((name) => !(name in ROWS))) {
  console.error(`Usage: npm run bench -- [${Object.keys(ROWS).join('|')}]... [--runs N] [--json]`);
  process.exit(2);
}
// No benchmark may reach a real account.
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

// Reading extra certificates would be timed for Node and not for its peers, and nothing here uses TLS.
delete process.env.NODE_EXTRA_CA_CERTS;

const figures: (Figure & { row: string })[] = [];
for (const row of positionals.length > 0
  ? positionals
  : Object.keys(ROWS).filter((name) => !ON_REQUEST.includes(name))) {
  console.error(`Running ${row}`);
  const dir = mkdtempSync(join(tmpdir(), 'koji-mirror-bench-'));
  const cleanups: (() => unknown)[] = [];
  try {
    const measured = await ROWS[row]({ dir, runs, atEnd: (cleanup) => cleanups.unshift(cleanup) });
    figures.push(...measured.map((figure) => ({ row, ...figure })));
  } finally {
    for (const cleanup of cleanups) await cleanup();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  }
}

const machine = `${cpus().length} x ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`;
const show = (value?: number) => (value === undefined ? '' : String(Number(value.toPrecision(value >= 1000 ? 6 : 3))));
const table = figures.map(({ name, unit, ours, peer, ratio, target, met }) => [
  `${name} (${unit})`,
  show(ours),
  show(peer),
  show(ratio),
  target ?? '',
  met === undefined ? '' : met ? 'met' : 'MISSED',
]);
const lines = [
  `${machine}; medians of ${runs}`,
  ...columns([['Work', 'Ours', 'Peer', 'Ratio', 'Target', ''], ...table]),
];
console.log(values.json ? JSON.stringify({ machine, runs, figures }, null, 2) : lines.join('\n'));
process.exitCode = figures.some(({ met }) => met === false) ? 1 : 0;
