// The pieces that pages are made of.
import { type Html, html, type Part } from '../html.ts';
import type { Request } from '../http.ts';
import { duration, utc } from './words.ts';

export type Tone = 'ok' | 'warn' | 'bad' | 'busy' | 'idle';

const CIRCLE = 'M8 1a7 7 0 1 0 0 14A7 7 0 0 0 8 1z';

/** Each tone has a shape of its own, so that none is told by its colour alone. */
const ICONS: Record<Tone, string> = {
  ok: `${CIRCLE}M5 8.3l2 2 4-4.3`,
  warn: 'M8 1.6L15 14H1zM8 6.4v3.2M8 11.8v.1',
  bad: 'M5 1h6l4 4v6l-4 4H5l-4-4V5zM5.6 5.6l4.8 4.8M10.4 5.6l-4.8 4.8',
  busy: 'M14 8a6 6 0 1 1-2-4.5M12.5 1v3h-3',
  idle: `${CIRCLE}M8 4.5V8l2.3 1.5`,
};

export function icon(tone: Tone, position?: Html): Html {
  return html`<svg class="icon ${tone}" viewBox="0 0 16 16" aria-hidden="true"${position}><path d="${ICONS[tone]}"/></svg>`;
}

export function badge(tone: Tone, word: string): Html {
  return html`<span class="badge ${tone}">${icon(tone)}<span>${word}</span></span>`;
}

/** `path` is under the gateway's top, and encoded. */
export function link({ baseUrl }: Request, path: string, text: Part, query?: Record<string, string>): Html {
  return html`<a href="${baseUrl}/${path}${query && `?${new URLSearchParams(query)}`}">${text}</a>`;
}

/** `name` is an ID or a `latest-` name. */
export function composeLink(request: Request, name: string, text: Part = name): Html {
  return link(request, `composes/${encodeURIComponent(name)}/`, text);
}

export function runLink(request: Request, id: string, text: Part = id): Html {
  return link(request, `runs/${encodeURIComponent(id)}`, text);
}

export function time(atMs: number, text = utc(atMs)): Html {
  return html`<time datetime="${new Date(atMs).toISOString()}" title="${utc(atMs)}">${text}</time>`;
}

export function ago(atMs: number, nowMs: number): Html {
  return time(atMs, nowMs - atMs < 2000 ? 'just now' : `${duration(nowMs - atMs)} ago`);
}

export function heading(title: string, below?: Part): Html {
  return html`<div class="title"><h1>${title}</h1>${below && html`<p class="muted">${below}</p>`}</div>`;
}

export function card(title: Part, content: Part, aside?: Part): Html {
  return html`<section class="card"><div class="head"><h2>${title}</h2>${aside && html`<small>${aside}</small>`}</div>${content}</section>`;
}

/** Says what would be here, and how to get it. */
export function empty(text: Part): Html {
  return html`<p class="empty">${text}</p>`;
}

export function tiles(all: readonly (readonly [label: string, figure: Part, below?: Part])[]): Html {
  const each = all.map(
    ([label, figure, below]) => html`<div><dt>${label}<dd><b>${figure}</b><small>${below}</small></div>`,
  );
  return html`<dl class="tiles">${each}</dl>`;
}

/** One without a value is left out. */
export function facts(all: Record<string, Part>): Html {
  const known = Object.entries(all).filter(([, value]) => value !== undefined && value !== false);
  return html`<dl class="facts">${known.map(([label, value]) => html`<dt>${label}<dd>${value}`)}</dl>`;
}

/** A number is set to the right, and neither it nor what is short is wrapped. */
type Column = string | readonly [label: string, kind: 'number' | 'short'];

/** A row's first cell is its heading. On a narrow screen each row becomes a block, with a label before each cell. */
export function table(caption: string, columns: readonly Column[], rows: readonly (readonly Part[])[]): Html {
  const heads = columns.map((column) =>
    typeof column === 'string' ? { label: column } : { label: column[0], kind: html` class="${column[1]}"` },
  );
  const cell = (content: Part, at: number): Html =>
    at === 0
      ? html`<th scope="row"><div>${content}</div></th>`
      : html`<td data-label="${heads[at]?.label}"${heads[at]?.kind}>${content ? html`<div>${content}</div>` : ''}</td>`;
  return html`<table class="rows"><caption class="unseen">${caption}</caption>
<thead><tr>${heads.map(({ label, kind }) => html`<th scope="col"${kind}>${label}`)}</thead>
<tbody>${rows.map((row) => html`<tr>${row.map(cell)}</tr>\n`)}</tbody></table>`;
}

/** The banner that says how things stand. It has the controls of a page that updates itself. */
export function verdict(tone: Tone, title: string, below: Part, refreshedAtMs?: number): Html {
  const controls =
    refreshedAtMs !== undefined &&
    html`<div class="refresh"><small>As of ${time(refreshedAtMs, `${new Date(refreshedAtMs).toISOString().slice(11, 19)} UTC`)}</small><button id="pause" type="button" hidden>Pause updates</button></div>
<p id="lost" role="alert" hidden></p>`;
  return html`<div class="verdict ${tone}">${icon(tone)}<div><h1 aria-live="polite">${title}</h1><p>${below}</p></div>${controls}</div>`;
}
