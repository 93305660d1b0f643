// A Function URL renames WWW-Authenticate, so a browser never asks for a password. This form does it instead.
import { type Access, cookieNameOf, cookieToken, holderOf, isLoopback, TOKEN_COOKIE, unauthorized } from './access.ts';
import { html, page } from './html.ts';
import { HttpError, type Request, type Response, topOf } from './http.ts';

const MAX_FORM_BYTES = 4096;

/** The form, in place of a page that was refused. */
export function signInPage({ status, message }: HttpError, request: Request): Response {
  const response = formPage(message, request);
  // Where the header does get through, Basic would put the browser's own dialog in front of the form.
  return { ...response, status, headers: { ...response.headers, 'www-authenticate': 'Bearer realm="koji-mirror"' } };
}

/** Answers /sign-in: with the form, or by doing what the form asks. */
export async function signIn(access: Access, request: Request): Promise<Response> {
  if (request.method === 'GET' || request.method === 'HEAD') {
    const holder = await holderOf(access, cookieToken(request) ?? '');
    return formPage(holder ? `You are signed in as ${holder.name}.` : 'You are not signed in.', request);
  }
  if (request.method !== 'POST') throw new HttpError(405, 'Use GET or POST.', { allow: 'GET, HEAD, POST' });
  const form = new URLSearchParams((await request.readBody(MAX_FORM_BYTES)).toString());
  if (form.has('sign-out')) return withCookie(request, '/', '; Max-Age=0');
  const token = form.get('token')?.trim() ?? '';
  if (!(await holderOf(access, token))) throw unauthorized('That token is not valid.');
  // The browser would drop the cookie, and show the form again with no word of why.
  if (cookieNameOf(request) === TOKEN_COOKIE && isUnencrypted(request.headers.origin ?? '')) {
    throw new HttpError(403, `Signing in needs HTTPS. Open ${request.baseUrl}/ instead.`);
  }
  return withCookie(request, returnPathOf(request), Buffer.from(token).toString('base64url'));
}

function withCookie(request: Request, path: string, value: string): Response {
  const name = cookieNameOf(request);
  const cookie = `${name}=${value}; Path=/; ${name === TOKEN_COOKIE ? 'Secure; ' : ''}HttpOnly; SameSite=Lax`;
  return { status: 303, headers: { location: `${topOf(request)}${path.slice(1)}`, 'set-cookie': cookie } };
}

function formPage(message: string, request: Request): Response {
  const route = `${topOf(request)}sign-in`;
  const next = returnPathOf(request);
  const warning = html`<p>This connection is not encrypted, so others on the network can read the token.</p>`;
  const signOut = html`<form method="post" action="${route}"><button name="sign-out">Sign out</button></form>`;
  const content = html`<h1>Sign in</h1>
    <p>${message}</p>
    ${isUnencrypted(request.baseUrl) ? warning : []}
    <form method="post" action="${route}${next === '/' ? '' : `?${new URLSearchParams({ next })}`}">
      <label>Token <input type="password" name="token" autocomplete="current-password" required></label>
      <button>Sign in</button>
    </form>
    <p><small>Whoever runs this mirror can give you one, with koji-mirror token add.</small></p>
    ${cookieToken(request) ? signOut : []}`;
  return page('Sign in', content);
}

/** The page that was asked for, from the gateway's top. A browser reads `//` and `/\` as the start of another site. */
function returnPathOf({ rawPath, query }: Request): string {
  const path = rawPath === '/sign-in' ? query.get('next') : `${rawPath}${query.size > 0 ? `?${query}` : ''}`;
  return path && /^\/(?![/\\])[!-~]{0,2000}$/.test(path) ? path : '/';
}

function isUnencrypted(url: string): boolean {
  return /^http:/i.test(url) && URL.canParse(url) && !isLoopback(new URL(url).hostname);
}
