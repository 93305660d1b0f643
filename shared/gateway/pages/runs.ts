import { getRun, hasEnded, RUN_DAYS, type Run } from '../../runs/run.ts';
import { kindOf } from '../../runs/runner.ts';
import type { Gateway } from '../gateway.ts';
import { type Html, html, type Part } from '../html.ts';
import { HttpError, type Response } from '../http.ts';
import { type RunsStatus, readRunsStatus } from '../mirror-status.ts';
import type { Visit } from '../mirrored-file.ts';
import { command } from './cures.ts';
import { explain } from './failures.ts';
import { framed } from './layout.ts';
import { ago, badge, card, composeLink, empty, facts, runLink, table, tiles, time, verdict } from './parts.ts';
import { counted, duration, number, shortened, size } from './words.ts';

export const REFRESH_SECONDS = { busy: 5, quiet: 30 };

const VERBS: Record<string, string> = {
  sync: 'Sync ',
  follow: 'Follow ',
  pull: 'Fetch ',
  snapshot: 'Snapshot of ',
  externals: 'List the ',
  list: 'List ',
};

/** Such as "Sync f44-updates". Runs of the same work have the same title. */
export function titleOf({ mirror }: Gateway, run: Run): string {
  // A later release may have stored a kind of run that this one does not know.
  if (!mirror.kinds.some(({ name }) => name === run.request.kind)) return run.request.kind;
  const { kind, request } = kindOf(mirror, run);
  const title = `${VERBS[kind.name] ?? ''}${kind.subject(request)}`;
  return shortened(title.charAt(0).toUpperCase() + title.slice(1), 160);
}

/** How a run's work is done again. */
export function howToRetry(gateway: Gateway, { request: { kind, name, tag, composeId } }: Run): Part {
  const { repos, tags } = gateway.mirror.config;
  if (kind === 'compose') return html`Then run ${command(gateway, `compose ${String(name)}`)}`;
  if (kind === 'follow') return 'The watcher tries again by itself.';
  if (kind === 'externals') return html`Then wait for the watcher, or run ${command(gateway, `sync ${String(tag)}`)}`;
  if (kind === 'snapshot') {
    // --repo does not take the name of a tag's external repository.
    const isExternal = tags.some(({ externalRepos }) => externalRepos) && !repos.some((repo) => repo.name === name);
    const sync = command(gateway, isExternal ? 'sync' : `sync --repo ${String(name)}`);
    return html`If the repository's owner was publishing just then, it is enough to try again. The last snapshot is served meanwhile. Run ${sync}`;
  }
  if (kind === 'pull') return 'The next client that asks for the file has it fetched again.';
  if (kind === 'verify') {
    const repair = command(gateway, composeId ? `verify ${String(composeId)} --repair` : 'verify --repair');
    return html`To fetch damaged files again, run ${repair}`;
  }
  return 'Then run the same command again. It fetches only what is lacking.';
}

function progressOf(run: Run): Html {
  const { state, files, bytes, failed, lastError } = run;
  const done = run.fetched + run.present + failed;
  const step = {
    planning: 'Working out what is needed',
    composing: 'All files are in. Writing the repodata',
  }[state as string];
  const counts = [
    `${number(done)} of ${counted(files, 'file')}`,
    ...(bytes > 0 ? [`${size(bytes)} fetched`] : []),
    ...(failed > 0 ? [`${number(failed)} failed`] : []),
  ].join(', ');
  const signing = run.waiting > 0 && `. Waiting for signatures on ${counted(run.waiting, 'RPM')}`;
  return html`<progress max="${Math.max(1, files)}" value="${state === 'planning' ? 0 : done}" aria-label="Files done"></progress>
<small>${step ?? counts}${signing}</small>${lastError !== undefined && html`<p class="said">A step is being tried again after: ${shortened(lastError, 300)}</p>`}`;
}

export function runsUnderWay({ gateway, request }: Visit, { openRuns, moreOpenRuns, atMs }: RunsStatus): Html {
  if (openRuns.length === 0) return empty('Nothing is running.');
  const items = openRuns.map(
    (run) =>
      html`<li><div class="head"><b>${runLink(request, run.id, titleOf(gateway, run))}</b><small>began ${ago(run.startedAtMs, atMs)}</small></div>${progressOf(run)}`,
  );
  return html`<ul class="items">${items}${moreOpenRuns > 0 && html`<li>And ${counted(moreOpenRuns, 'newer run')}.`}</ul>`;
}

export async function runsPage(visit: Visit): Promise<Response> {
  const { gateway, request } = visit;
  const status = await readRunsStatus(gateway.mirror);
  const { openRuns, moreOpenRuns, recentRuns, atMs } = status;
  const rows = recentRuns.map((run) => [
    html`${runLink(request, run.id, titleOf(gateway, run))}${run.error !== undefined && html`<small>${shortened(run.error, 160)}</small>`}`,
    run.state === 'failed' ? badge('bad', 'Failed') : badge('ok', run.unchanged ? 'No change' : 'Finished'),
    ago(run.startedAtMs, atMs),
    duration((run.endedAtMs ?? atMs) - run.startedAtMs),
    number(run.fetched),
    number(run.failed),
    size(run.bytes),
  ]);
  const columns = [
    'Run',
    'Result',
    'Began',
    ['Took', 'short'],
    ['Fetched', 'number'],
    ['Failed', 'number'],
    ['Size', 'number'],
  ] as const;
  const recent =
    rows.length > 0
      ? table('Recent runs', columns, rows)
      : empty(html`No run has ended yet. Start one with ${command(gateway, 'sync TAG')}`);
  const open = openRuns.length + moreOpenRuns;
  const content = html`${verdict(open > 0 ? 'busy' : 'idle', open > 0 ? `${counted(open, 'run')} under way` : 'No run is under way', 'A run is one piece of work, such as a sync or a compose.', atMs)}
<div>${open > 0 && card('Under way', runsUnderWay(visit, status))}</div>${card('Recent runs', recent)}`;
  const refreshSeconds = REFRESH_SECONDS[open > 0 ? 'busy' : 'quiet'];
  return framed(visit, { section: 'Runs', title: 'Runs', refreshSeconds }, content);
}

export async function runPage(visit: Visit, id: string): Promise<Response> {
  const { gateway, request } = visit;
  const run = await getRun(gateway.mirror, id);
  if (!run) throw new HttpError(404, `There is no such run. Runs are kept for ${RUN_DAYS} days.`);
  const [title, nowMs, isOver] = [titleOf(gateway, run), gateway.mirror.now(), hasEnded(run)];
  const took = duration((run.endedAtMs ?? nowMs) - run.startedAtMs);
  const banner = !isOver
    ? verdict('busy', title, `Under way for ${took}.`, nowMs)
    : run.state === 'failed'
      ? verdict('bad', title, `It ran for ${took} and failed. What it did fetch is verified and kept.`)
      : verdict('ok', title, run.unchanged ? 'Skipped, because nothing would have changed.' : `Finished in ${took}.`);
  const hasFailures = run.state === 'failed' || run.failureLists !== undefined;
  const why = hasFailures && (await explain(gateway, { run, next: isOver && howToRetry(gateway, run) }, 20));
  const content = html`${banner}
${tiles([
  ['Files', number(run.files), run.skipped > 0 && `${number(run.skipped)} more have no file in Koji`],
  ['Fetched', number(run.fetched), size(run.bytes)],
  ['Already there', number(run.present)],
  ['Failed', number(run.failed)],
])}
<div>${!isOver && card('Progress', progressOf(run))}</div>
<div>${why && card('What went wrong', why)}</div>
${card(
  'About this run',
  facts({
    ID: run.id,
    Began: time(run.startedAtMs),
    Ended: run.endedAtMs !== undefined && time(run.endedAtMs),
    'Koji event': run.event?.id,
    Compose: run.composeId !== undefined && composeLink(request, run.composeId),
  }),
)}`;
  return framed(visit, { section: 'Runs', title, refreshSeconds: isOver ? undefined : REFRESH_SECONDS.busy }, content);
}
