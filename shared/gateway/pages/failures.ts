import type { Run } from '../../runs/run.ts';
import type { Gateway } from '../gateway.ts';
import { type Html, html, type Part } from '../html.ts';
import { CAUSES, command, cure, cureOfError } from './cures.ts';
import { counted, shortened } from './words.ts';

interface Trouble {
  /** The run that met it, if its record is at hand. */
  readonly run: Run | undefined;
  /** What to say if the run tells nothing. */
  readonly error?: string | undefined;
  /** What happens, or is to be done, once the cause is gone. */
  readonly next: Part;
}

/** What went wrong and its cure: the run's own error, and the files that failed by cause, with examples of each. */
export async function explain(gateway: Gateway, { run, error, next }: Trouble, examples: number): Promise<Html> {
  const { causes = [], isWhole = true } = run ? await gateway.composes.failures(run) : {};
  const isBrief = examples === 1;
  const said = (text: string): Html => html`<p class="said">${shortened(text, isBrief ? 400 : 4000)}</p>`;
  const own = run?.error ?? (causes.length === 0 ? error : undefined);
  const byCause = causes.map(({ cause, count, messages }, at) => {
    const isCut = !isBrief && (count > Math.min(examples, messages.length) || !isWhole);
    return html`<p><b>${CAUSES[cause].title}</b>: ${!isWhole && 'at least '}${counted(count, 'file')}</p>${messages.slice(0, examples).map(said)}
${isCut && html`<p>${command(gateway, `status ${run?.id}`)} lists them all.</p>`}${cure(html`${CAUSES[cause].cure} ${at === causes.length - 1 && next}`)}`;
  });
  const otherwise = causes.length === 0 && cure(html`${own !== undefined && cureOfError(own)} ${next}`);
  return html`${own !== undefined && said(own)}${byCause}${otherwise}`;
}
