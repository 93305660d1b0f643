import { mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseConfig } from '../../shared/config/file.ts';
import type { Config } from '../../shared/config/schema.ts';
import type { FullReport } from '../../shared/runs/report.ts';
import { errorCode, UsageError } from '../../shared/runtime/errors.ts';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { interrupted, untilAborted } from '../interrupt.ts';
import { isMirror } from '../local/layout.ts';
import { openLocalMirror } from '../local/mirror.ts';
import type { CommonOptions } from '../options.ts';
import { columns, printNote, printResult, shellWord } from '../output.ts';
import { RunFollower } from '../run-follower.ts';
import { printProblems, summaryOf } from '../run-summary.ts';
import { loadRows } from '../sample/rows.ts';
import { type SampleHub, startSampleHub } from '../sample/server.ts';
import { loadVolume } from '../sample/volume.ts';
import { type Composed, runCompose } from './compose.ts';

const TAG = 'demo1-updates';
const SIGKEYS = ['2c1b0137', 'c34e90cf'];
const KOJI_PORT = 8090;
const KEY_FILE = 'RPM-GPG-KEY-demo';

type Say = (...lines: string[]) => void;

export interface DemoOptions extends CommonOptions {
  readonly kojiOnly?: boolean;
  readonly port?: number;
}

export async function demo(options: DemoOptions): Promise<boolean> {
  if ((options.stack ?? options.hub ?? options.topurl ?? options.profile ?? options.config) !== undefined) {
    throw new UsageError('The demo brings its own Koji and configuration. It takes no --stack, --config or address.');
  }
  if (options.kojiOnly) return runKoji(options);
  const dir = resolve(options.local ?? mkdtempSync(join(tmpdir(), 'koji-mirror-demo-')));
  if (isMirror(dir)) throw new UsageError(`${dir} is a mirror already. Give the demo a new directory.`);
  const say: Say = (...lines) => (options.json ? printNote(...lines) : printResult(false, {}, lines));
  const sample = await startSample(options.port ?? 0);
  say(`A small sample Koji is running at ${sample.hub}.`);
  const { runs, compose } = await tour(dir, configFor(sample), say).finally(() => sample.close());

  const ok = compose.ok && runs.every((run) => run.state === 'finished');
  if (ok) say(...nextSteps(dir));
  if (options.json) printResult(true, { ok, dir, runs, compose }, []);
  return ok;
}

async function runKoji({ port = KOJI_PORT, local, json }: DemoOptions): Promise<boolean> {
  if (local !== undefined) throw new UsageError('--koji-only makes no mirror. Leave out --local.');
  const signal = interrupted();
  const { hub, topurl, close } = await startSample(port);
  const publicKey = `${topurl}/${KEY_FILE}`;
  printResult(json, { hub, topurl, publicKey, tag: TAG }, [
    'A small sample Koji is running. Stop it with Ctrl-C.',
    ...columns([
      ['  Hub', hub],
      ['  Topurl', topurl],
      ['  Public keys', publicKey],
      ['  A tag to try', TAG],
    ]),
  ]);
  await untilAborted(signal);
  await close();
  return true;
}

async function startSample(port: number): Promise<SampleHub> {
  const files = loadVolume().set(KEY_FILE, Buffer.from(sampleKeys().join('')));
  return startSampleHub({ koji: { ...loadRows(), files }, port }).catch((error: unknown) => {
    throw new UsageError(`Port ${port} cannot be used (${errorCode(error)}). Choose another with --port.`);
  });
}

function sampleKeys(): string[] {
  return SIGKEYS.map((key) => readFileSync(packagePath('cli/sample/data/keys', `${key}.asc`), 'utf8'));
}

function configFor({ hub, topurl }: SampleHub): Config {
  const release = { name: 'Demo Linux', short: 'Demo', version: '1' };
  const nightly = { name: 'nightly', type: 'nightly', tag: TAG, sigkeys: SIGKEYS, arches: ['x86_64', 'aarch64'] };
  const variants = { Core: { groups: ['core'] }, Everything: { lookaside: ['Core'] } };
  const compose = {
    ...nightly,
    release,
    publicKeys: sampleKeys(),
    comps: packagePath('cli/sample/data/comps.xml'),
    variants,
  };
  return parseConfig({ koji: { hub, topurl }, composes: [compose] });
}

async function tour(
  dir: string,
  config: Config,
  say: Say,
): Promise<{ runs: FullReport[]; compose: Composed['result'] }> {
  const follower = new RunFollower();
  const mirror = await openLocalMirror(dir, config, follower);
  try {
    const runs: FullReport[] = [];
    for (const heading of [
      `1. Mirror the tag ${TAG}, checking each RPM against the hub's SHA-256.`,
      '2. Mirror it again. Nothing has changed, so nothing is fetched.',
    ]) {
      say('', heading);
      const selection = { tag: TAG, builds: [], tasks: [], sigkeys: SIGKEYS };
      const run = await follower.run(mirror, { kind: 'sync', selection });
      printProblems(run);
      say(`   ${summaryOf(run)}`);
      runs.push(run);
    }
    say('', '3. Compose it, copying no package: Core has a comps group and what that needs, and Everything the rest.');
    const { result, lines } = await runCompose(mirror, follower, 'nightly');
    say(...lines.slice(1).map((line) => `   ${line}`));
    return { runs, compose: result };
  } finally {
    await mirror.close();
  }
}

function nextSteps(dir: string): string[] {
  // In a checkout, the command is not on the PATH.
  const command = process.env.npm_command === undefined ? 'koji-mirror' : 'npx koji-mirror';
  const at = (...names: string[]): string => shellWord(join(dir, ...names));
  return [
    '',
    `The files are in ${join(dir, 'koji')}, in Koji's own layout.`,
    '',
    'To see why a package is in it:',
    `   ${command} why latest-Demo-1 libgreet++ --local ${at()}`,
    '',
    'To serve the compose, and browse it at http://127.0.0.1:8080/:',
    `   ${command} serve --local ${at()}`,
    '',
    'To install from it, as root in another terminal:',
    ...['Core.repo', 'Everything.repo'].map(
      (name) => `   curl -f --create-dirs -o ${at('repos', name)} http://127.0.0.1:8080/composes/latest-Demo-1/${name}`,
    ),
    `   dnf -y --noplugins --installroot ${at('root')} --releasever 1 --setopt reposdir=${at('repos')} install hello`,
    '',
    'To mirror a real Koji:',
    `   ${command} init TAG --hub https://HOST/kojihub --topurl https://HOST/kojifiles`,
  ];
}
