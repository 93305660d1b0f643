// Lists of composes.
import { newestComposes } from '../../catalog/compose-order.ts';
import { type Compose, getCompose } from '../../catalog/composes.ts';
import { listLatest } from '../../catalog/latest.ts';
import { mayRead } from '../access.ts';
import { type Html, html, type Part } from '../html.ts';
import { HttpError, type Request, type Response } from '../http.ts';
import { RECENT_COMPOSES } from '../mirror-status.ts';
import type { Visit } from '../mirrored-file.ts';
import { command } from './cures.ts';
import { framed, isBrowser } from './layout.ts';
import { ago, badge, card, composeLink, empty, heading, link, table, time } from './parts.ts';
import { plotOf, TONES } from './plot.ts';
import { number, shortened, size } from './words.ts';

/** A Function URL carries 6 MB. */
const MOST_COMPOSES = 3000;

export function statusOf({ status }: Compose): Html {
  return badge(TONES[status], status);
}

export function noComposes({ gateway, consumer }: Visit): Html {
  const name = gateway.mirror.config.composes[0]?.name;
  const first = name === undefined && html`add one to <code>composes</code> in koji-mirror.yaml, and `;
  const advice = consumer.maySeeStatus
    ? html`A compose is a set of repositories that dnf can install from. To make one, ${first}run ${command(gateway, `compose ${name ?? 'NAME'}`)}`
    : 'They appear here once whoever runs this mirror has made one.';
  return empty(html`There are no composes yet. ${advice}`);
}

/** What differs from the compose before, as a link to the comparison. */
export function changesOf(request: Request, { id, built }: Compose): Part {
  if (!built?.changes) return 'The first of its name';
  const { since, ...counts } = built.changes;
  const kinds = (['changed', 'added', 'removed'] as const).filter((kind) => counts[kind] > 0);
  const text = kinds.map((kind) => `${number(counts[kind])} ${kind}`).join(', ');
  return text === '' ? 'None' : link(request, 'diff', text, { from: since, to: id });
}

/** `latest` are the IDs that the `latest-` names point to. */
export function composeTable(
  { request, consumer }: Visit,
  composes: readonly Compose[],
  latest: readonly string[],
): Html {
  const rows = composes.map((compose) => {
    const { id, status, pinned, error = '' } = compose;
    const built = status === 'FINISHED' ? compose.built : undefined;
    return [
      html`${composeLink(request, id)}${latest.includes(id) && html`<small>${composeLink(request, compose.latest)}</small>`}${pinned && html`<small>Pinned</small>`}`,
      statusOf(compose),
      time(compose.startedAtMs),
      String(compose.event.id),
      built && number(built.packages),
      built && size(built.bytes),
      built
        ? changesOf(request, compose)
        : consumer.maySeeStatus && error !== '' && html`<small>${shortened(error)}</small>`,
    ];
  });
  const columns = [
    'Compose',
    'Status',
    'Began',
    ['Event', 'short'],
    ['RPMs', 'number'],
    ['Size', 'number'],
    'Builds',
  ] as const;
  return table('Composes, newest first', columns, rows);
}

/** The plot, with its figures in a table that can be opened. */
export function recentComposesCard(visit: Visit, composes: readonly Compose[], nowMs: number): Html {
  const { request } = visit;
  if (composes.length === 0) return card('Recent composes', noComposes(visit));
  const rows = composes.map((compose) => [
    composeLink(request, compose.id),
    statusOf(compose),
    ago(compose.startedAtMs, nowMs),
    compose.status === 'FINISHED' && changesOf(request, compose),
  ]);
  const figures = table('Recent composes', ['Compose', 'Status', 'Began', 'Builds'], rows);
  return card(
    'Recent composes',
    html`${plotOf(composes)}<details><summary>Show as a table</summary>${figures}</details>`,
    link(request, 'composes/', 'All composes'),
  );
}

/** What each `latest-` name gives. */
export function latestCard({ request }: Visit, composes: readonly Compose[], nowMs: number): Part {
  const items = composes.map(
    ({ id, title, latest, built, startedAtMs, endedAtMs = startedAtMs }) =>
      html`<li><div class="head"><b>${composeLink(request, latest, title)}</b><small>${ago(endedAtMs, nowMs)}</small></div>
<small>${id}${built && ` · ${number(built.packages)} RPMs · ${size(built.bytes)}`}</small>`,
  );
  return (
    items.length > 0 &&
    card('What clients get', html`<ul class="items">${items}</ul>`, link(request, 'setup', 'Set up dnf'))
  );
}

export async function composesPage(visit: Visit): Promise<Response> {
  const { gateway, request, consumer } = visit;
  const [{ composes, older }, pointers] = await Promise.all([composesToList(visit), listLatest(gateway.mirror.table)]);
  const latest = pointers.map(({ id }) => id);
  const isFirst = !request.query.has('before');
  const pager = html`${!isFirst && link(request, 'composes/', 'Newest composes')}${older !== undefined && link(request, 'composes/', 'Older composes', { before: older })}`;
  const kept =
    consumer.maySeeStatus &&
    ` One is kept for ${gateway.mirror.config.retention.composeDays} days, unless it is pinned or the latest.`;
  const content =
    composes.length === 0 && isFirst
      ? noComposes(visit)
      : html`${isBrowser(request) && composes.length > 0 && card('Builds that changed', plotOf(composes))}
${card(isFirst ? 'Newest first' : 'Older composes', html`${composeTable(visit, composes, latest)}${pager.markup !== '' && html`<nav class="links" aria-label="More composes">${pager}</nav>`}`)}`;
  const title = 'Composes';
  return framed(
    visit,
    { section: title, title },
    html`${heading(title, html`Each is a set of repositories that never changes.${kept}`)}${content}`,
  );
}

async function composesToList({ gateway, request, consumer }: Visit): Promise<{ composes: Compose[]; older?: string }> {
  const { table } = gateway.mirror;
  const id = request.query.get('before');
  const before = id === null ? undefined : await getCompose(table, id);
  if (id !== null && !(before && mayRead(consumer, before)))
    throw new HttpError(404, 'There is no such compose to go on from. It may have expired.');
  const count = isBrowser(request) ? RECENT_COMPOSES : MOST_COMPOSES;
  const found = await newestComposes(table, count + 1, { before, names: consumer.composes });
  const composes = found.slice(0, count);
  return { composes, older: found.length > count ? composes.at(-1)?.id : undefined };
}
