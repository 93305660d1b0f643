import { createHash, timingSafeEqual } from 'node:crypto';
import type { Config } from '../config/schema.ts';
import { TOKEN_HEADER } from '../deployment/cloudfront.ts';
import { HttpError, type Request, wantsHtml } from './http.ts';
import type { Token } from './tokens.ts';

export const TOKEN_COOKIE = '__Host-koji-mirror';
/** For a gateway on plain HTTP, where a browser would drop the other. */
const PLAIN_COOKIE = 'koji-mirror';

export interface Access {
  /** The stack's own tokens, which open everything: one, or two during a rotation. */
  readonly tokens: () => Promise<readonly string[]>;
  readonly findToken?: ((secret: string) => Promise<Token | undefined>) | undefined;
  readonly anonymous: 'nothing' | 'read' | 'fetch';
}

/** Who is asking, and what they may do. */
export interface Consumer {
  /** For the access log. Undefined if the request proved nothing. */
  readonly name?: string | undefined;
  /** Whether they may cause fetches from Koji. */
  readonly mayFetch: boolean;
  /** Whether they may see how the mirror is doing: its tags, runs, failures and storage. Never the public. */
  readonly maySeeStatus?: boolean | undefined;
  /** The names of the only composes that they may read. Without this, they may read all that is stored. */
  readonly composes?: readonly string[] | undefined;
}

/** The name in the log of whoever has the stack's own token. No consumer's name has brackets. */
export const STACK_TOKEN_NAME = '(stack token)';

/** For a server that only this machine can reach. */
export const OPEN: Access = { tokens: async () => [], anonymous: 'fetch' };

export function accessOf(
  { publicRead, publicFetch }: Config['gateway'],
  tokens: Access['tokens'],
  findToken?: Access['findToken'],
): Access {
  if (!publicRead) return { tokens, findToken, anonymous: 'nothing' };
  return { tokens, findToken, anonymous: publicFetch ? 'fetch' : 'read' };
}

export function unauthorized(message: string): HttpError {
  return new HttpError(401, message, { 'www-authenticate': 'Basic realm="koji-mirror"' });
}

/** Throws HttpError if the client may not even read. A token never gives less than having none. */
export async function authorize(access: Access, request: Request): Promise<Consumer> {
  if (request.iamCaller !== undefined) return { name: request.iamCaller, mayFetch: true, maySeeStatus: true };
  if (access === OPEN) return { mayFetch: true, maySeeStatus: isDirect(request) };
  const offered = offeredToken(request);
  const finding = offered === undefined ? undefined : holderOf(access, offered);
  if (access.anonymous === 'fetch')
    return { ...(await finding?.catch(() => undefined)), mayFetch: true, composes: undefined };
  const holder = await finding;
  if (access.anonymous === 'read') return { mayFetch: false, ...holder, composes: undefined };
  if (holder) return holder;
  if (offered !== undefined) throw unauthorized('That token is not valid.');
  const how = wantsHtml(request) ? '' : ' Send it as a Basic password or as a Bearer token.';
  throw unauthorized(`This mirror needs its token.${how}`);
}

/** A proxy in front of an open server may let the public in. It shows in gateway.url, or in a header that it adds. */
function isDirect({ baseUrl, headers }: Request): boolean {
  const isForwarded = (headers['x-forwarded-for'] ?? headers.forwarded) !== undefined;
  return !isForwarded && URL.canParse(baseUrl) && isLoopback(new URL(baseUrl).hostname);
}

/** For a client that may not see the status, where no token could change that. */
export function statusIsClosed(): HttpError {
  return new HttpError(403, 'Through a proxy or gateway.url, the status needs a token. Run serve with --host.');
}

export async function holderOf(access: Access, secret: string): Promise<Consumer | undefined> {
  const token = await access.findToken?.(secret);
  if (token) {
    const { sk: name, mayFetch, maySeeStatus, composes } = token;
    return { name, mayFetch, maySeeStatus, composes };
  }
  return isOneOf(secret, await access.tokens())
    ? { name: STACK_TOKEN_NAME, mayFetch: true, maySeeStatus: true }
    : undefined;
}

export function mayRead({ composes }: Consumer, { name }: { readonly name: string }): boolean {
  return composes?.includes(name) ?? true;
}

export function outOfScope({ composes = [] }: Consumer): HttpError {
  return new HttpError(403, `This token opens only these composes: ${composes.join(', ')}.`);
}

export function offeredToken(request: Request): string | undefined {
  const { headers } = request;
  // Where IAM guards the gateway, the Authorization header holds a signature.
  if (headers[TOKEN_HEADER]) return headers[TOKEN_HEADER];
  const [, scheme = '', value = ''] = /^(\w+) +(\S+)$/.exec(headers.authorization?.trim() ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  if (scheme.toLowerCase() === 'basic') {
    const [user, ...password] = Buffer.from(value, 'base64').toString().split(':');
    return password.join(':') || user;
  }
  return cookieToken(request);
}

/** The token that a browser has signed in with. */
export function cookieToken(request: Request): string | undefined {
  const start = `${cookieNameOf(request)}=`;
  const cookie = request.headers.cookie?.split(/; */).find((pair) => pair.startsWith(start));
  return cookie && Buffer.from(cookie.slice(start.length), 'base64url').toString();
}

/** Over HTTPS only the `__Host-` cookie counts, since a neighbouring host could set the plain one. */
export function cookieNameOf({ baseUrl }: Request): string {
  return /^https:/i.test(baseUrl) ? TOKEN_COOKIE : PLAIN_COOKIE;
}

/** Of a host name as it stands in a URL. */
export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(hostname);
}

/** Compares digests, so that neither a token's length nor its content shows in the time taken. */
export function isOneOf(offered: string, tokens: readonly string[]): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return tokens.filter((token) => token !== '' && timingSafeEqual(digest(token), digest(offered))).length > 0;
}
