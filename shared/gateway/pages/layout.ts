import { type Consumer, cookieToken } from '../access.ts';
import { isThroughCloudFront } from '../cached-delivery.ts';
import { BRAND, type Html, html, type Part, page } from '../html.ts';
import { type Request, type Response, topOf, wantsHtml } from '../http.ts';
import type { Visit } from '../mirrored-file.ts';

const SECTIONS = {
  Overview: '',
  Composes: 'composes/',
  Compare: 'diff',
  Search: 'search',
  Runs: 'runs/',
  'Set up': 'setup',
} as const;

/** Anything else may be copying the files, and gets whole lists and no navigation. wget2 and Java ask for HTML too. */
export function isBrowser(request: Request): boolean {
  return wantsHtml(request) && /^Mozilla\//.test(request.headers['user-agent'] ?? '');
}

interface Place {
  readonly section: keyof typeof SECTIONS;
  readonly title: string;
  readonly refreshSeconds?: number | undefined;
}

/** A page with the bar that leads to the others. */
export function framed(
  { request, consumer }: Visit,
  { section, title, refreshSeconds }: Place,
  content: Html,
): Response {
  if (section === 'Composes' && !isBrowser(request)) return page(title, content);
  const { baseUrl } = request;
  const links = Object.entries(SECTIONS)
    .filter(([name]) => name !== 'Runs' || consumer.maySeeStatus)
    .map(
      ([name, path]) => html`<a href="${baseUrl}/${path}"${name === section && html` aria-current="page"`}>${name}</a>`,
    );
  const search =
    section !== 'Search' &&
    html`<form role="search" action="${topOf(request)}search"><input type="search" name="q" aria-label="Find a package" placeholder="Find a package" required></form>`;
  const header = html`<a class="skip" href="#main">Skip to the content</a>
<div class="bar"><a class="brand" href="${baseUrl}/">${BRAND}</a><nav aria-label="Pages">${links}</nav>${search}
${signInLink(request, consumer)}</div>`;
  const response = page(title, content, { header, refreshSeconds });
  if (!consumer.maySeeStatus) return response;
  return { ...response, headers: { ...response.headers, 'cache-control': 'private, no-store' } };
}

function signInLink(request: Request, { name, maySeeStatus }: Consumer): Part {
  const { baseUrl } = request;
  // Through CloudFront the browser itself keeps the token, and there is no form.
  if (name !== undefined && cookieToken(request) && !isThroughCloudFront(request))
    return html`<a class="sign-in" href="${baseUrl}/sign-in">Sign out</a>`;
  return !maySeeStatus && html`<a class="sign-in" href="${baseUrl}/status">Sign in for status</a>`;
}

/** What a browser is shown in place of an error's plain text. */
export function errorPage({ baseUrl }: Request, status: number, message: string): Response {
  const title = status === 404 ? 'Not found' : status < 500 ? 'That cannot be shown' : 'The mirror cannot answer';
  const content = html`<h1>${title}</h1><p>${message}</p><p><a href="${baseUrl}/">Go to the front page</a></p>`;
  return { ...page(title, content), status };
}
