import { createHash } from 'node:crypto';
import type { Response } from './http.ts';
import { REFRESH_SCRIPT } from './pages/refresh-script.ts';
import { STYLE } from './pages/style.ts';

/** Markup that is safe as it stands. Only `html` makes it. */
export interface Html {
  readonly markup: string;
}

/** False and undefined give nothing, so that `condition && html` can be written. */
export type Part = string | number | false | undefined | Html | readonly Part[];

/** Characters that cannot be seen, or that reorder the text around them. */
const UNSEEN = /[^\P{Cc}\t\n]|[\p{Bidi_Control}\u200b\u2028\u2029\u2060\ufeff]/gu;

/** A template in which every string is text, whatever it holds. */
export function html(literals: TemplateStringsArray, ...parts: readonly Part[]): Html {
  return { markup: literals.map((literal, index) => `${literal}${markupOf(parts[index])}`).join('') };
}

function markupOf(part: Part): string {
  if (part === undefined || part === false) return '';
  if (typeof part === 'object') return 'markup' in part ? part.markup : part.map(markupOf).join('');
  return String(part)
    .replaceAll('\r\n', '\n')
    .replace(UNSEEN, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

const POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(REFRESH_SCRIPT)}`,
  "connect-src 'self'",
  'img-src data:',
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join('; ');

const MARK = html`<path fill="#7db1ff" d="M1 4l9 8-9 8z"/><path fill="#3d7be0" d="M23 4l-9 8 9 8z"/><path fill="#7db1ff" d="M11 1h2v22h-2z"/>`;
const ICON = `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">${MARK.markup}</svg>`)}`;

export const BRAND = html`<svg viewBox="0 0 24 24" width="22" height="22" aria-hidden="true">${MARK}</svg>koji-mirror`;

interface Frame {
  /** Takes the place of the plain bar at the top. */
  readonly header?: Html;
  /** Has the page fetch itself again this often. It must then have a `verdict` with its time. */
  readonly refreshSeconds?: number | undefined;
}

export function page(title: string, content: Html, { header, refreshSeconds }: Frame = {}): Response {
  const { markup } = html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="${ICON}">
<title>${title} · koji-mirror</title>
<style>${{ markup: STYLE }}</style>
<header>${header ?? html`<div class="bar"><span class="brand">${BRAND}</span></div>`}</header>
<main id="main" tabindex="-1"${!header && html` class="plain"`}${refreshSeconds !== undefined && html` data-refresh="${refreshSeconds}"`}>${content}</main>
${refreshSeconds !== undefined && html`<script type="module">${{ markup: REFRESH_SCRIPT }}</script>`}
</html>
`;
  return {
    status: 200,
    headers: { 'content-type': 'text/html; charset=utf-8', 'content-security-policy': POLICY },
    body: markup,
  };
}
