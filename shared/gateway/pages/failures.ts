import type { Run } from '../../runs/run.ts';
import type { Gateway } from '../gateway.ts';
import { type Html, html } from '../html.ts';
import { CAUSES, command, cure } from './cures.ts';
import { counted, shortened } from './words.ts';

/** The files that failed in a run, by cause, with up to `examples` of each and the cure. */
export async function failuresOf(gateway: Gateway, run: Run, examples: number): Promise<Html[]> {
  const { causes, isWhole } = await gateway.composes.failures(run);
  return causes.map(({ cause, count, messages }) => {
    const shown = messages.slice(0, examples);
    const isCut = examples > 1 && (count > shown.length || !isWhole);
    return html`<p><b>${CAUSES[cause].title}</b>: ${!isWhole && 'at least '}${counted(count, 'file')}</p>
${shown.map((message) => html`<p class="said">${shortened(message)}</p>`)}
${isCut && html`<p>${command(gateway, `status ${run.id}`)} lists them all.</p>`}${cure(CAUSES[cause].cure)}`;
  });
}
