import type { Usage } from '../../retention/usage.ts';
import type { Gateway } from '../gateway.ts';
import { type Html, html } from '../html.ts';
import type { MirrorStatus } from '../mirror-status.ts';
import { command } from './cures.ts';
import { ago, card, empty } from './parts.ts';
import { number, size } from './words.ts';

const HOLDERS: Record<keyof Usage, string> = {
  composes: 'Composes',
  tags: 'Followed tags',
  repos: 'Other repositories',
  runs: 'Runs under way',
  syncs: 'Recent syncs',
  reads: 'Recent downloads',
  unneeded: 'Nothing (cleanup removes these)',
};

export function totalOf(usage: Usage, unit: 'files' | 'bytes'): number {
  return Object.values(usage).reduce((sum, amount) => sum + amount[unit], 0);
}

export function storageCard(gateway: Gateway, { storage, atMs }: MirrorStatus): Html {
  if (!storage) {
    const when = gateway.mirror.store.headIsFree
      ? html`${!gateway.readOnly && 'The server counts it in the background. '}To see it now, run ${command(gateway, 'status')}`
      : 'The daily cleanup counts it.';
    return card('Storage', empty(html`Not counted yet. ${when}`));
  }
  const total = Math.max(1, totalOf(storage.usage, 'bytes'));
  const rows = (Object.keys(HOLDERS) as (keyof Usage)[])
    .map((holder) => ({ label: HOLDERS[holder], ...storage.usage[holder] }))
    .filter(({ files }) => files > 0)
    .map(
      ({ label, files, bytes }) =>
        html`<tr><th scope="row">${label}<svg class="share" aria-hidden="true"><rect height="100%" width="${Math.max(1, (100 * bytes) / total).toFixed(1)}%"/></svg><td class="number">${number(files)}<td class="number">${size(bytes)}`,
    );
  const content =
    rows.length === 0
      ? empty('No file is stored yet.')
      : html`<table><caption class="unseen">Storage, by what holds it</caption><thead><tr><th scope="col">Held by<th scope="col" class="number">Files<th scope="col" class="number">Size</thead><tbody>${rows}</table>
<small>A file that several things hold is counted for the first.</small>`;
  return card('Storage', content, html`Counted ${ago(storage.atMs, atMs)}`);
}
