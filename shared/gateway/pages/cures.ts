// What to do about each kind of failure.
import type { Failure } from '../../koji/files.ts';
import type { Gateway } from '../gateway.ts';
import { type Html, html, type Part } from '../html.ts';

export const CAUSES: Record<Failure['cause'], { readonly title: string; readonly cure: Html }> = {
  unsigned: {
    title: 'No good signature',
    cure: html`Sign the RPM in Koji, untag its build, or add a key that it has to <code>sigkeys</code>. If a signature did not hold, check the compose's <code>publicKeys</code>.`,
  },
  mismatch: {
    title: 'Wrong checksum',
    cure: html`Try again, since a file that was signed anew during the run will then pass. If it fails again, a cache in front of Koji or another repository is stale, or the file is damaged there: tell its administrators.`,
  },
  missing: {
    title: 'Missing file',
    cure: html`Check <code>koji.topurl</code>, and that the file server has its volumes mounted. If the file is really gone, ask Koji's administrators to restore it, or untag its build.`,
  },
  unavailable: {
    title: 'No answer from the server',
    cure: html`Check that the server is up, then your certificate's expiry, the proxy and the route to it. Nothing that was fetched is lost.`,
  },
  invalid: {
    title: 'Unusable file',
    cure: html`Trying again will not help, because the name, the hub's record or the file itself is at fault. Ask Koji's administrators to mend it, or untag its build.`,
  },
  unverifiable: {
    title: 'No checksum to verify by',
    cure: html`For an RPM, ask Koji's administrators why the hub has no checksum. For a log or another such file, leave it out or turn <code>koji.refuseUnverified</code> off.`,
  },
};

export function cure(text: Part): Html {
  return html`<p class="cure"><b>What to do:</b> ${text}</p>`;
}

/** A command of this program, as it is typed for this kind of mirror. */
export function command({ mirror }: Gateway, words: string): Html {
  return html`<code>koji-mirror ${words} ${mirror.store.headIsFree ? '--local DIR' : '--stack NAME'}</code>`;
}
