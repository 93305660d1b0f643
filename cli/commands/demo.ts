import { mkdtempSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseConfig } from '../../shared/config/file.ts';
import { UsageError } from '../../shared/errors.ts';
import type { FullReport } from '../../shared/runs/report.ts';
import { RunFollower } from '../follow.ts';
import { openLocalMirror } from '../local/mirror.ts';
import type { CommonOptions } from '../options.ts';
import { printNote, printResult } from '../output.ts';
import { printProblems, summaryOf } from '../run-summary.ts';
import { startSampleHub } from '../sample/server.ts';

const TAG = 'demo1-updates';
const SIGKEYS = ['2c1b0137', 'c34e90cf'];

export async function demo(options: CommonOptions): Promise<boolean> {
  if ((options.stack ?? options.hub ?? options.topurl ?? options.profile ?? options.config) !== undefined) {
    throw new UsageError('The demo brings its own Koji and configuration. It takes only --local and --json.');
  }
  const dir = options.local ?? mkdtempSync(join(tmpdir(), 'koji-mirror-demo-'));
  const say = (...lines: string[]): void =>
    options.json ? printNote(lines.join('\n')) : printResult(false, {}, lines);
  const sample = await startSampleHub();
  const runs: FullReport[] = [];
  try {
    const follower = new RunFollower();
    const config = parseConfig({ koji: { hub: sample.hub, topurl: sample.topurl } });
    const mirror = await openLocalMirror(dir, config, follower);
    const syncTag = async (heading: string): Promise<void> => {
      say('', heading);
      const run = await follower.run(mirror, {
        kind: 'sync',
        selection: { tag: TAG, builds: [], tasks: [], sigkeys: SIGKEYS },
      });
      printProblems(run);
      say(`   ${summaryOf(run)}`);
      runs.push(run);
    };
    try {
      say(`A small sample Koji is running at ${sample.hub}.`);
      await syncTag(`1. Mirror the tag ${TAG}, checking each RPM against the hub's SHA-256.`);
      await syncTag('2. Mirror it again. Nothing has changed, so nothing is fetched.');
    } finally {
      await mirror.close();
    }
  } finally {
    await sample.close();
  }

  const command = invocation();
  say(
    '',
    `The files are in ${join(dir, 'koji')}, in Koji's own layout.`,
    '',
    'To mirror a real Koji:',
    `   ${command} sync TAG --sigkey KEY --hub https://HOST/kojihub --topurl https://HOST/kojifiles --local DIR`,
  );
  const ok = runs.every((run) => run.state === 'finished');
  if (options.json) printResult(true, { ok, dir, runs }, []);
  return ok;
}

/** In a checkout, the command is not on the PATH. */
function invocation(): string {
  return process.env.npm_command === undefined ? 'koji-mirror' : 'npx koji-mirror';
}
