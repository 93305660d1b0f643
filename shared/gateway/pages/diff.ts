import { newestComposes } from '../../catalog/compose-order.ts';
import type { Compose } from '../../catalog/composes.ts';
import { compareComposes } from '../../compare/compare.ts';
import { type Comparison, type Difference, KINDS, type Kind } from '../../compare/differences.ts';
import { NotOnRecord } from '../../compare/open-index.ts';
import { type Html, html, type Part } from '../html.ts';
import { type Request, type Response, topOf } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';
import { noComposes } from './composes.ts';
import { findFinished } from './find-compose.ts';
import { framed } from './layout.ts';
import { card, composeLink, empty, heading, link, tiles } from './parts.ts';
import { counted, number, shortened, signed, size } from './words.ts';

const DIFFERENCES_SHOWN = 20;
const NOTES_SHOWN = 10;
/** A longer changelog is folded away. */
const ENTRIES_OPEN = 3;
const COMPOSES_OFFERED = 10;

const TITLES: Record<Kind, string> = {
  added: 'Added',
  removed: 'Removed',
  upgraded: 'Upgraded',
  downgraded: 'Downgraded',
  changed: 'Same version, other bytes',
  moved: 'Same bytes, other trees or files',
};

export async function diffPage(visit: Visit): Promise<Response> {
  const { gateway, request, consumer } = visit;
  const newest = await newestComposes(gateway.mirror.table, COMPOSES_OFFERED, { names: consumer.composes });
  const offered = newest.filter(({ status }) => status === 'FINISHED');
  const [askedFrom, askedTo] = ['from', 'to'].map((name) => request.query.get(name)?.trim() || undefined);
  const toName = askedTo ?? offered[0]?.id;
  const to = toName === undefined ? undefined : await findFinished(visit, toName);
  const fromName = askedFrom ?? (typeof to === 'object' ? to.built?.changes?.since : undefined);
  const from = fromName === undefined ? undefined : await findFinished(visit, fromName);

  const refusal = [from, to].find((each) => typeof each === 'string');
  let result: Part;
  if (refusal !== undefined) result = empty(refusal);
  else if (typeof from === 'object' && typeof to === 'object') result = await differencesOf(visit, from, to);
  else result = to || newest.length > 0 ? empty('Name two composes to compare.') : noComposes(visit);
  const names = new Set([...offered.map(({ latest }) => latest), ...offered.map(({ id }) => id)]);
  const field = (label: string, name: string, value = ''): Html =>
    html`<label>${label}<input name="${name}" value="${shortened(value, 255)}" list="composes" required autocomplete="off" autocapitalize="off" spellcheck="false"></label>`;
  const content = html`${heading('Compare two composes', 'Give the ID or the latest- name of each. Packages are listed by the name of their source package.')}
<div class="card"><form action="${topOf(request)}diff">${field('From', 'from', fromName)}${field('To', 'to', toName)}<button>Compare</button>
<datalist id="composes">${[...names].map((name) => html`<option value="${name}">`)}</datalist></form></div>${result}`;
  const response = framed(visit, { section: 'Compare', title: 'Compare two composes' }, content);
  return refusal !== undefined && (askedFrom ?? askedTo) !== undefined ? { ...response, status: 404 } : response;
}

async function differencesOf({ gateway, request }: Visit, from: Compose, to: Compose): Promise<Part> {
  const after = request.query.get('after') ?? undefined;
  let comparison: Comparison;
  try {
    comparison = await compareComposes(gateway.mirror, from, to, { limit: DIFFERENCES_SHOWN, after });
  } catch (error) {
    if (error instanceof NotOnRecord) return empty(error.message);
    throw error;
  }
  const { differences, next, sizeChangeBytes, rpmCountChange } = comparison;
  const isAll = next === null && after === undefined;
  const pair = { from: from.id, to: to.id };
  const figures = tiles([
    ['Differences', number(differences.length), isAll ? 'in all' : 'on this page'],
    ['RPMs', signed(rpmCountChange, number), to.built && `${number(to.built.packages)} in all`],
    ['Size', signed(sizeChangeBytes, size), to.built && `${size(to.built.bytes)} in all`],
    ['Koji events', signed(to.event.id - from.event.id, number), `from ${from.event.id} to ${to.event.id}`],
  ]);
  const groups = KINDS.map((kind) => {
    const own = differences.filter((each) => each.kind === kind);
    const items = own.map((difference) => itemOf(request, difference));
    return (
      own.length > 0 &&
      card(TITLES[kind], html`<ul class="items">${items}</ul>`, `${own.length}${isAll ? '' : ' on this page'}`)
    );
  });
  const none =
    differences.length === 0 &&
    empty(isAll ? 'They have the same packages, images and modules.' : 'There are no more differences.');
  return html`<p>From ${composeLink(request, from.id)} to ${composeLink(request, to.id)}</p>${figures}${groups}${none}
<nav class="links" aria-label="More differences">${next !== null && link(request, 'diff', 'Next differences', { ...pair, after: next })}${after !== undefined && link(request, 'diff', 'First differences', pair)}${link(request, 'diff', 'Compare the other way round', { from: to.id, to: from.id })}</nav>`;
}

function itemOf(
  request: Request,
  { type, name, module, from, to, sizeChangeBytes, notes, changelog }: Difference,
): Html {
  const [before, after] = [from, to].map((each) => each && html`<code>${shortened(each.version, 200)}</code>`);
  const versions =
    before && after && from?.version !== to?.version ? html`${before} → ${after}` : (after ?? before ?? '');
  const shown = shortened(name, 200);
  const what = type === 'package' ? module !== null && `in the module ${shortened(module, 200)}` : type;
  const entries = changelog.map(
    ({ time, author, text }) =>
      html`<p><b>${time.slice(0, 10)}</b> <bdi>${shortened(author, 200)}</bdi></p><pre>${shortened(text, 2000)}</pre>`,
  );
  const log =
    entries.length > 0 &&
    html`<details${changelog.length <= ENTRIES_OPEN && html` open`}><summary>${number(changelog.length)} new changelog ${changelog.length === 1 ? 'entry' : 'entries'}</summary>
<div class="log">${entries}</div></details>`;
  const moreNotes =
    notes.length > NOTES_SHOWN && html`<small>And ${counted(notes.length - NOTES_SHOWN, 'more note')}.</small>`;
  return html`<li><div class="head"><p><b>${type === 'package' ? link(request, 'search', shown, { q: shown }) : shown}</b> ${versions} ${what && html`<small>${what}</small>`}</p><small>${signed(sizeChangeBytes, size)}</small></div>
${notes.slice(0, NOTES_SHOWN).map((note) => html`<p class="said">${shortened(note)}</p>`)}${moreNotes}${log}`;
}
