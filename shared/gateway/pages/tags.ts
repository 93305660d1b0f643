import { watchesOf } from '../../follow/watches.ts';
import { type Html, html, type Part } from '../html.ts';
import type { MirrorStatus, TagStatus } from '../mirror-status.ts';
import type { Visit } from '../mirrored-file.ts';
import { command } from './cures.ts';
import { ago, badge, card, empty, link, runLink, type Tone, table } from './parts.ts';
import { isSigningOverdue, isWatched } from './problems.ts';
import { counted, duration, listed, number } from './words.ts';

const WORST_FIRST: readonly Tone[] = ['bad', 'warn', 'busy', 'idle', 'ok'];

export function standingOf({ gateway }: Visit, status: MirrorStatus, tag: TagStatus): { tone: Tone; word: string } {
  if (tag.error !== undefined) return { tone: 'bad', word: 'Failing' };
  if (tag.retry) return { tone: 'bad', word: 'Lacks files' };
  if (isSigningOverdue(gateway, tag, status.atMs)) return { tone: 'warn', word: 'Unsigned' };
  if (!isWatched(status)) return { tone: 'warn', word: 'Not watched' };
  if (status.lastLook.hubError !== undefined) return { tone: 'warn', word: 'Unknown' };
  if (tag.active) return { tone: 'busy', word: 'Updating' };
  if (!tag.current || tag.current.waiting.count > 0) return { tone: 'idle', word: 'Waiting' };
  return { tone: 'ok', word: 'Up to date' };
}

function waitsFor({ request }: Visit, { atMs }: MirrorStatus, tag: TagStatus): Part {
  const { active, current, retry, error } = tag;
  const { count = 0, sinceMs, rpms = [] } = current?.waiting ?? {};
  const inTime = (dueMs: number): string => (dueMs > atMs ? ` in ${duration(dueMs - atMs)}` : '');
  const waits = [
    active && runLink(request, active.id, current ? 'Its run to end' : 'Its first run to end'),
    !active && error !== undefined && `Another try${inTime(tag.notBeforeMs)}`,
    retry && html`Another try${inTime(retry.atMs)}<small>${listed(retry.packages)}</small>`,
    count > 0 &&
      html`Signatures on ${counted(count, 'RPM')}${typeof sinceMs === 'number' && `, for ${duration(atMs - sinceMs)}`}<small>${listed(rpms, count, 2)}</small>`,
  ].filter(Boolean);
  if (waits.length === 0) return current ? html`<span class="muted">Nothing</span>` : 'Its first run';
  return waits.map((wait) => html`<div>${wait}</div>`);
}

export function tagsCard(visit: Visit, status: MirrorStatus, most: number): Html {
  const { gateway, request } = visit;
  const { tags, lastLook, atMs } = status;
  if (tags.length === 0) {
    const wanted = watchesOf(gateway.mirror.config).map(({ id }) => id);
    const start = gateway.mirror.store.headIsFree
      ? html`run ${command(gateway, 'watch')}, or add <code>--watch</code> to <code>serve</code>.`
      : wanted.length > 0
        ? 'wait a minute for the watcher.'
        : 'deploy again.';
    const advice =
      wanted.length > 0
        ? html`To keep ${listed(wanted)} up to date, ${start}`
        : html`To keep one up to date, add it to <code>tags</code> in koji-mirror.yaml and ${start}`;
    return card('Tags', empty(html`No tag is followed yet. ${advice}`));
  }
  const rows = tags
    .map((tag) => ({ tag, ...standingOf(visit, status, tag) }))
    .sort((a, b) => WORST_FIRST.indexOf(a.tone) - WORST_FIRST.indexOf(b.tone))
    .slice(0, most)
    .map(({ tag, tone, word }) => [
      tag.sk,
      badge(tone, word),
      tag.current && String(tag.current.event.id),
      tag.freshAtMs !== undefined && duration(atMs - tag.freshAtMs),
      waitsFor(visit, status, tag),
    ]);
  const columns = ['Tag', 'State', ['Event', 'short'], ['Lag at most', 'short'], 'Waits for'] as const;
  const rest = tags.length > most && html`<p>${link(request, 'status', `All ${number(tags.length)} tags`)}</p>`;
  const looked = lastLook.lookedAtMs !== undefined && html`Last look at the hub: ${ago(lastLook.lookedAtMs, atMs)}`;
  return card('Tags', html`${table('Followed tags', columns, rows)}${rest}`, looked);
}
