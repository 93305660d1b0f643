import { Changes } from '../../catalog/changes.ts';
import type { Compose } from '../../catalog/composes.ts';
import { CHANGES_PATH, composeKey, ERRORS_PATH } from '../../catalog/names.ts';
import { readWarnings, WARNINGS_PATH } from '../../catalog/warnings.ts';
import { registrationOf } from '../../compose/registration.ts';
import { getRun } from '../../runs/run.ts';
import { readObject } from '../../storage/object-store.ts';
import { type Html, html, type Part } from '../html.ts';
import type { Visit } from '../mirrored-file.ts';
import { statusOf } from './composes.ts';
import { command } from './cures.ts';
import { explain } from './failures.ts';
import { card, composeLink, facts, heading, link, runLink, tiles, time } from './parts.ts';
import { dnfForCompose } from './setup.ts';
import { counted, number, shortened, size } from './words.ts';

const LINES_SHOWN = 20;
/** A longer list of changes or warnings is not read, and only linked to. */
const MOST_LINES_READ = 500;

/** `name` is the compose's ID or a `latest-` name. */
export async function aboutCompose(visit: Visit, name: string, compose: Compose, listing: Html): Promise<Html> {
  const { id, title, status, built } = compose;
  const top = heading(id, html`${statusOf(compose)} ${title}${name !== id && `. ${name} points to it now.`}`);
  const side = html`<div class="stack top">${card('About', factsOf(visit, compose))}${listing}</div>`;
  if (status !== 'FINISHED' || !built)
    return html`${top}<div class="columns"><div class="stack top">${await whyUnfinished(visit, compose)}</div>${side}</div>`;
  const [changes, warnings] = await Promise.all([changesCard(visit, compose), warningsCard(visit, compose)]);
  const figures = tiles([
    ['RPMs', number(built.packages)],
    ['Size', size(built.bytes)],
    ['Broken dependencies', built.brokenDependencies === undefined ? 'Not checked' : number(built.brokenDependencies)],
    ['Warnings', number(built.warningCount ?? 0)],
  ]);
  return html`${top}${figures}<div class="columns"><div class="stack top">${changes}${warnings}${card('Install with dnf', dnfForCompose(visit, name, compose))}</div>${side}</div>`;
}

function factsOf({ request, consumer }: Visit, compose: Compose): Html {
  const { id, name, tag, event, variants, startedAtMs, endedAtMs, pinned, status, built, runId } = compose;
  const registration = registrationOf(compose);
  return facts({
    Name: name,
    Tag: `${tag} at event ${event.id}`,
    Began: time(startedAtMs),
    Ended: endedAtMs !== undefined && time(endedAtMs),
    Variants: Object.entries(variants).map(
      ([uid, arches]) => html`<div>${uid} <small>${arches.join(', ')}</small></div>`,
    ),
    Pinned: pinned && 'Yes, so it does not expire',
    'In Koji': registration && (registration.state === 'registered' ? registration.nvr : 'Not registered yet'),
    Run: consumer.maySeeStatus && runLink(request, runId),
    Digest: status === 'FINISHED' && built && html`<code>${built.digest}</code>`,
    Packages: status === 'FINISHED' && link(request, 'search', 'Find one in this compose', { in: id }),
  });
}

async function whyUnfinished({ gateway, request, consumer }: Visit, compose: Compose): Promise<Html> {
  const { status, name, runId, error } = compose;
  if (status !== 'DOOMED') {
    const progress = consumer.maySeeStatus && runLink(request, runId, 'See its progress.');
    return card('Under way', html`<p>Its files appear here when all of them are in. ${progress}</p>`);
  }
  const outcome = html`<p>It has no packages, and ${compose.latest} was not moved to it.</p>`;
  if (!consumer.maySeeStatus)
    return card('It failed', html`${outcome}<p><a href="${ERRORS_PATH}">${ERRORS_PATH}</a> says why.</p>`);
  const run = await getRun(gateway.mirror, runId);
  const next = html`Then run ${command(gateway, `compose ${name}`)}`;
  return card('Why it failed', html`${outcome}${await explain(gateway, { run, error, next }, 5)}`);
}

function firstLines(lines: readonly string[], total: number, noun: string, path: string): Html {
  const items = lines.slice(0, LINES_SHOWN).map((line) => html`<li>${shortened(line)}`);
  const rest = total > items.length && html`<p><a href="${path}">All ${counted(total, noun)}, as JSON</a></p>`;
  return html`${items.length > 0 && html`<ul>${items}</ul>`}${rest}`;
}

async function changesCard({ gateway, request }: Visit, { id, built }: Compose): Promise<Html> {
  if (!built?.changes) return card('Changes', html`<p>This is the first compose of its name.</p>`);
  const { since } = built.changes;
  const total = built.changes.added + built.changes.changed + built.changes.removed;
  const isRead = total > 0 && total <= MOST_LINES_READ;
  const text = isRead && (await readObject(gateway.mirror.store, composeKey(id, CHANGES_PATH)));
  const { added = [], changed = [], removed = [] } = text ? Changes.parse(JSON.parse(text.toString())) : {};
  const lines = [
    ...added.map((build) => `Added ${build}`),
    ...changed.map(({ from, to }) => (from === to ? `Other files for ${to}` : `${from} → ${to}`)),
    ...removed.map((build) => `Removed ${build}`),
  ];
  const summary =
    total === 0 ? 'It has the same builds as' : `${counted(total, 'build')} ${total === 1 ? 'differs' : 'differ'} from`;
  return card(
    'Changes',
    html`<p>${summary} ${composeLink(request, since)}.</p>${firstLines(lines, total, 'change', CHANGES_PATH)}`,
    link(request, 'diff', 'Compare, with changelogs', { from: since, to: id }),
  );
}

async function warningsCard({ gateway }: Visit, compose: Compose): Promise<Part> {
  const total = compose.built?.warningCount ?? 0;
  const warnings = total <= MOST_LINES_READ ? await readWarnings(gateway.mirror.store, compose) : [];
  return total > 0 && card('Warnings', firstLines(warnings, total, 'warning', WARNINGS_PATH));
}
