import type { FoundRpm } from '../../compare/find-rpms.ts';
import { type Search, type Searched, searchPackage } from '../../compare/search.ts';
import { groupBy } from '../../runtime/order.ts';
import { type Html, html, type Part } from '../html.ts';
import { type Request, type Response, topOf } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';
import { noComposes } from './composes.ts';
import { findFinished } from './find-compose.ts';
import { framed } from './layout.ts';
import { badge, card, composeLink, empty, heading, link, table, time } from './parts.ts';
import { counted, listed, number, shortened } from './words.ts';

const LONGEST_NAME = 255;
const LINKS_SHOWN = 12;
const REASONS_SHOWN = 4;

export async function searchPage(visit: Visit): Promise<Response> {
  const { gateway, request, consumer } = visit;
  const [name = '', within, after] = ['q', 'in', 'after'].map((key) => request.query.get(key)?.trim() || undefined);
  const only = within === undefined ? undefined : await findFinished(visit, within);
  let [status, result]: [number, Part] = [200, empty('Type the name of an RPM or of a source package, such as bash.')];
  if (typeof only === 'string') [status, result] = [404, empty(only)];
  else if (name.length > LONGEST_NAME) [status, result] = [400, empty('That is too long for the name of a package.')];
  else if (name !== '')
    result = resultsOf(
      visit,
      name,
      await searchPackage(gateway.mirror, name, { names: consumer.composes, after, only }),
    );

  const scope = typeof only === 'object' && only.id;
  const below = scope
    ? html`In ${composeLink(request, scope)} only. ${link(request, 'search', 'Search all composes', { q: name })}`
    : 'See which composes have it, and why it is in them.';
  const content = html`${heading('Find a package', below)}
<div class="card"><form role="search" action="${topOf(request)}search"><label>Package name<input type="search" name="q" value="${name.slice(0, LONGEST_NAME)}" required maxlength="${LONGEST_NAME}" autocapitalize="off" spellcheck="false"></label>
${scope && html`<input type="hidden" name="in" value="${scope}">`}<button>Search</button></form></div>${result}`;
  const title = name === '' ? 'Find a package' : `Find ${shortened(name, 60)}`;
  return { ...framed(visit, { section: 'Search', title }, content), status };
}

function resultsOf(visit: Visit, name: string, { composes, suggestions, next }: Search): Part {
  const { request } = visit;
  if (composes.length === 0 && next === null)
    return request.query.has('after') ? empty('There are no older composes.') : noComposes(visit);
  const found = composes.filter(({ state }) => state === 'found');
  const similar = suggestions.map((each) => link(request, 'search', shortened(each, 120), { q: each }));
  const rows = composes.map((searched) => [
    composeLink(request, searched.compose.id),
    time(searched.compose.startedAtMs),
    answerOf(request, name, searched),
    listed([...new Set(searched.rpms.map(({ version }) => version))]),
  ]);
  const older =
    next !== null && html`<p>${link(request, 'search', 'Search older composes', { q: name, after: next })}</p>`;
  // Most composes have a package for the same reasons, so those are told once.
  const alike = groupBy(found, ({ rpms, moreRpms }) => JSON.stringify([rpms, moreRpms]));
  return html`${found.length === 0 && empty(html`None of these composes has a package named <bdi>${name}</bdi>. Give the whole name without a version, and mind its capitals.`)}
${similar.length > 0 && html`<nav class="links" aria-label="Names that begin the same"><span class="muted">Names that begin the same:</span>${similar}</nav>`}
${card(`In ${found.length} of ${counted(composes.length, 'compose')} searched`, html`${table('Composes searched', ['Compose', 'Began', 'Has it', 'Version'], rows)}${older}`)}
${[...alike.values()].map((group) => reasonsCard(group))}`;
}

function answerOf(request: Request, name: string, { state, compose }: Searched): Html {
  if (state === 'skipped') return link(request, 'search', 'Search it by itself', { q: name, in: compose.id });
  if (state === 'unreadable') return badge('warn', 'Its lists are lost');
  return state === 'found' ? badge('ok', 'Yes') : html`<span class="muted">No</span>`;
}

function reasonsCard([first, ...others]: readonly Searched[]): Part {
  if (!first) return false;
  const rows = first.rpms.map((rpm) => [
    html`<bdi>${shortened(rpm.name, 200)}</bdi><small>${shortened(`${rpm.version}.${rpm.arch}`, 200)}${rpm.module !== null && `, in the module ${shortened(rpm.module, 200)}`}</small>`,
    reasonsOf(rpm),
  ]);
  const more =
    first.moreRpms > 0 && html`<p>And ${counted(first.moreRpms, 'more RPM')}. Search for one by its own name.</p>`;
  return card(
    `Why it is in ${first.compose.id}`,
    html`${table(`RPMs in ${first.compose.id}`, ['RPM', 'Where and why'], rows)}${more}`,
    others.length > 0 &&
      `The same in ${listed(
        others.map(({ compose }) => compose.id),
        others.length,
        2,
      )}`,
  );
}

function reasonsOf({ trees }: FoundRpm): Html {
  const alike = [...groupBy(trees, ({ chain }) => JSON.stringify(chain)).values()];
  const reasons = alike.slice(0, REASONS_SHOWN).map((group) => {
    const chain = group[0]?.chain ?? [];
    const lines = chain
      .slice(0, LINKS_SHOWN)
      .map(
        (each, at) =>
          html`<small>${at === 0 ? 'It' : html`<bdi>${shortened(each.package, 200)}</bdi>`} is there ${shortened(each.reason)}.</small>`,
      );
    const cut =
      chain.length > lines.length &&
      html`<small><code>koji-mirror why</code> has the other ${number(chain.length - lines.length)} steps.</small>`;
    return html`<div>${group.map(({ tree }) => tree).join(', ')}${lines}${cut}</div>`;
  });
  const rest = alike.slice(REASONS_SHOWN).flatMap((group) => group.map(({ tree }) => tree));
  return html`${reasons}${rest.length > 0 && html`<div>Also in ${listed(rest, rest.length, 10)}</div>`}`;
}
