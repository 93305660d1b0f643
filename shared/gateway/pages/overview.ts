// The front page as a browser gets it: how the mirror is doing, or for the public, what it offers.
import { newestComposes } from '../../catalog/compose-order.ts';
import { listLatest } from '../../catalog/latest.ts';
import { describeHeldComposes } from '../../follow/report.ts';
import { getRun } from '../../runs/run.ts';
import { type Html, html, type Part } from '../html.ts';
import type { Response } from '../http.ts';
import { type MirrorStatus, RECENT_COMPOSES, readMirrorStatus } from '../mirror-status.ts';
import type { Visit } from '../mirrored-file.ts';
import { offeredTo } from '../offered.ts';
import { latestCard, recentComposesCard } from './composes.ts';
import { command, cure } from './cures.ts';
import { explain } from './failures.ts';
import { framed } from './layout.ts';
import { ago, card, heading, icon, link, runLink, type Tone, tiles, verdict } from './parts.ts';
import { type Problem, problemsOf } from './problems.ts';
import { REFRESH_SECONDS, runsUnderWay } from './runs.ts';
import { repositoriesCard, setupCards } from './setup.ts';
import { storageCard, totalOf } from './storage.ts';
import { standingOf, tagsCard } from './tags.ts';
import { counted, number, shortened, size } from './words.ts';

/** How many tags and problems are listed. A Function URL carries 6 MB. */
export const LENGTHS = { brief: { tags: 12, problems: 5 }, whole: { tags: 2000, problems: 500 } };
/** For this many problems, the files that failed are read. The others link to their runs. */
const PROBLEMS_EXPLAINED = 5;

export async function welcomePage(visit: Visit): Promise<Response> {
  const { gateway, consumer } = visit;
  const { table, now } = gateway.mirror;
  const [recent, pointers] = await Promise.all([
    newestComposes(table, RECENT_COMPOSES, { names: consumer.composes }),
    listLatest(table),
  ]);
  const offered = await offeredTo(gateway, consumer, pointers, recent);
  const latest = latestCard(
    visit,
    offered.composes.map(({ compose }) => compose),
    now(),
  );
  const composes = recentComposesCard(visit, recent, now());
  const content = html`${heading('A verified mirror of Koji', 'Install from its composes with dnf, see what changed between them, or find a package.')}
${latest ? html`<div class="columns">${composes}${latest}</div>` : composes}${setupCards(visit, offered)}`;
  return framed(visit, { section: 'Overview', title: 'Overview' }, content);
}

export async function statusPage(visit: Visit, most: (typeof LENGTHS)['brief']): Promise<Response> {
  const { gateway, request } = visit;
  const status = await readMirrorStatus(gateway.mirror);
  const { atMs, openRuns, recentComposes, latestComposes, snapshots } = status;
  const problems = problemsOf(gateway, status);
  const [tone, title, below] = verdictOf(visit, status, problems);
  const underWay = card(
    'Under way',
    html`${runsUnderWay(visit, status)}${describeHeldComposes(status.triggers).map((line) => html`<small>${line}</small>`)}`,
    link(request, 'runs/', 'Recent runs'),
  );
  // Each part keeps its place whether or not it has content, so that an update does not move the focus.
  const content = html`${verdict(tone, title, below, atMs)}${figuresOf(visit, status)}
<div>${await problemsCard(visit, status, problems, most.problems)}</div>
<div class="columns">${tagsCard(visit, status, most.tags)}<div class="stack">${underWay}${latestCard(visit, latestComposes, atMs)}</div></div>
<div class="columns">${recentComposesCard(visit, recentComposes, atMs)}${storageCard(gateway, status)}</div>${repositoriesCard(visit, snapshots)}`;
  const refreshSeconds = REFRESH_SECONDS[openRuns.length > 0 ? 'busy' : 'quiet'];
  return framed(visit, { section: 'Overview', title, refreshSeconds }, content);
}

function verdictOf(
  { gateway, request }: Visit,
  status: MirrorStatus,
  problems: readonly Problem[],
): [Tone, string, Part] {
  const { tags, openRuns, recentRuns, recentComposes, snapshots, storage } = status;
  const [worst, ...others] = problems;
  if (worst) {
    const title = others.length === 0 ? '1 thing needs attention' : `${number(problems.length)} things need attention`;
    return [worst.tone, title, `${worst.title}.${others.length > 0 ? ' The others are listed below.' : ''}`];
  }
  const hasFiles = storage !== undefined && totalOf(storage.usage, 'files') > 0;
  if (!hasFiles && [tags, openRuns, recentRuns, recentComposes, snapshots].every(({ length }) => length === 0)) {
    const next = html`Mirror a tag with ${command(gateway, 'sync TAG')}, or ${link(request, 'setup', 'point a client here')} and files are fetched as it asks for them.`;
    return ['idle', 'This mirror is ready, and empty', next];
  }
  const following =
    tags.length > 0 &&
    `The hub answers, and ${counted(tags.length, 'tag')} ${tags.length === 1 ? 'is' : 'are'} followed. `;
  return ['ok', 'All is well', html`${following}Nothing needs your attention.`];
}

function figuresOf(visit: Visit, status: MirrorStatus): Html {
  const { tags, openRuns, moreOpenRuns, recentRuns, latestComposes, storage, atMs } = status;
  const fresh = tags.filter((tag) => standingOf(visit, status, tag).tone === 'ok').length;
  const answeredAtMs = tags.length > 0 ? status.lastLook.answeredAtMs : undefined;
  const [newest] = latestComposes.toSorted((a, b) => (b.endedAtMs ?? 0) - (a.endedAtMs ?? 0));
  const failed = recentRuns.filter(({ state }) => state === 'failed').length;
  return tiles([
    [
      'Tags up to date',
      tags.length > 0 ? `${number(fresh)} of ${number(tags.length)}` : 'None yet',
      answeredAtMs !== undefined && html`The hub answered ${ago(answeredAtMs, atMs)}`,
    ],
    [
      'Runs under way',
      number(openRuns.length + moreOpenRuns),
      recentRuns.length > 0 && `${failed || 'None'} of the last ${recentRuns.length} failed`,
    ],
    ['Latest compose', newest ? ago(newest.endedAtMs ?? newest.startedAtMs, atMs) : 'None yet', newest?.id],
    [
      'Stored',
      storage ? size(totalOf(storage.usage, 'bytes')) : 'Not counted',
      storage && counted(totalOf(storage.usage, 'files'), 'file'),
    ],
  ]);
}

async function problemsCard(
  visit: Visit,
  status: MirrorStatus,
  problems: readonly Problem[],
  most: number,
): Promise<Part> {
  const { gateway, request } = visit;
  const items = problems.slice(0, most).map(async ({ tone, title, detail, failure, runId, cure: next }, at) => {
    const run =
      failure && runId !== undefined && at < PROBLEMS_EXPLAINED
        ? (status.recentRuns.find(({ id }) => id === runId) ?? (await getRun(gateway.mirror, runId)))
        : undefined;
    const body = failure
      ? await explain(gateway, { run, error: failure.error, next }, 1)
      : html`${detail !== undefined && html`<p class="said">${shortened(detail)}</p>`}${cure(next)}`;
    return html`<li><div class="head"><h3>${icon(tone)}<span><span class="unseen">${tone === 'bad' ? 'Failure' : 'Warning'}: </span>${title}</span></h3>${runId !== undefined && html`<small>${runLink(request, runId, 'See the run')}</small>`}</div>
${body}`;
  });
  const rest =
    problems.length > most && html`<li>${link(request, 'status', `All ${number(problems.length)} problems`)}`;
  return items.length > 0 && card('Needs attention', html`<ul class="items">${await Promise.all(items)}${rest}</ul>`);
}
