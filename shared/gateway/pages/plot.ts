// A bar for each compose. Widths are in percent and heights in pixels, so the text keeps its size on any screen.
import type { Compose } from '../../catalog/composes.ts';
import { describeChanges } from '../../compose/report.ts';
import { type Html, html } from '../html.ts';
import { icon } from './parts.ts';
import { counted, utc } from './words.ts';

export const TONES = { FINISHED: 'ok', DOOMED: 'bad', STARTED: 'busy' } as const;

/** From the bottom up. */
const SERIES = [
  ['changed', 'Changed'],
  ['added', 'Added'],
  ['removed', 'Removed'],
] as const;
const [TOP, BASE, HEIGHT] = [20, 130, 176];
/** With fewer composes, the bars stay narrow. */
const LEAST_SLOTS = 8;

function totalOf(compose: Compose): number | undefined {
  const changes = compose.status === 'FINISHED' ? compose.built?.changes : undefined;
  return changes ? changes.added + changes.changed + changes.removed : undefined;
}

/** `composes` are newest first. Put a table of them beside it, for those who cannot see it. */
export function plotOf(composes: readonly Compose[]): Html {
  const most = Math.max(1, ...composes.map((compose) => totalOf(compose) ?? 0));
  const slot = 100 / Math.max(LEAST_SLOTS, composes.length);
  const percent = (slots: number): string => `${(slots * slot).toFixed(2)}%`;
  const dayOf = (compose: Compose | undefined): string => (compose ? utc(compose.startedAtMs).slice(5, 10) : '');
  const bars = composes.toReversed().map((compose, at, all) => {
    const { id, status, built, startedAtMs } = compose;
    const total = totalOf(compose);
    let top = BASE;
    const parts = SERIES.map(([kind]) => {
      const count = total === undefined ? 0 : (built?.changes?.[kind] ?? 0);
      if (count === 0) return false;
      const height = Math.max(3, Math.round(((BASE - TOP - 6) * count) / most));
      top -= height;
      return html`<rect class="${kind}" x="${percent(at + 0.2)}" width="${percent(0.6)}" y="${top}" height="${height - 1}" rx="1.5"/>`;
    });
    const figure = total !== undefined && (total < 1000 ? total : `${Math.round(total / 1000)}k`);
    const when = dayOf(compose) === dayOf(all[at - 1]) ? utc(startedAtMs).slice(11, 16) : dayOf(compose);
    const summary = status === 'FINISHED' && built ? describeChanges(built.changes) : status;
    return html`<g><title>${id}: ${summary}</title>${parts}<text x="${percent(at + 0.5)}" y="${top - 5}">${figure}</text>
<g transform="translate(-7)">${icon(TONES[status], html` x="${percent(at + 0.5)}" y="${BASE + 7}" width="14" height="14"`)}</g>
<text x="${percent(at + 0.5)}" y="${HEIGHT - 5}"${at % 3 !== 1 && all.length > 1 && html` class="minor"`}>${when}</text></g>`;
  });
  const doomed = composes.filter(({ status }) => status === 'DOOMED').length;
  const label = `Builds that differ from the compose before, for the last ${counted(composes.length, 'compose')}, of which ${doomed} failed. The table has the same figures.`;
  const keys = SERIES.map(
    ([kind, word]) =>
      html`<li><svg width="12" height="12" aria-hidden="true"><rect class="${kind}" x="1" y="1" width="10" height="10" rx="1.5"/></svg>${word}`,
  );
  return html`<figure><ul class="legend" aria-hidden="true"><li>Builds:${keys}<li>${icon('ok')}Finished<li>${icon('bad')}Doomed</ul>
<svg class="plot" width="100%" height="${HEIGHT}" role="img" aria-label="${label}">
<pattern id="stripes" width="4" height="4" patternUnits="userSpaceOnUse" patternTransform="rotate(45)"><path d="M2 0v4"/></pattern>
<line class="axis" x2="100%" y1="${BASE}" y2="${BASE}"/>${bars}</svg></figure>`;
}
