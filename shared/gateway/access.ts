import { createHash, timingSafeEqual } from 'node:crypto';
import type { Config } from '../config/schema.ts';
import { HttpError, type Request, wantsHtml } from './http.ts';

export const TOKEN_COOKIE = '__Host-koji-mirror';

export interface Access {
  /** The tokens that open the gateway: one, or two during a rotation. */
  readonly tokens: () => Promise<readonly string[]>;
  readonly anonymous: 'nothing' | 'read' | 'fetch';
}

/** For a server that only this machine can reach. */
export const OPEN: Access = { tokens: async () => [], anonymous: 'fetch' };

export function accessOf({ publicRead, publicFetch }: Config['gateway'], tokens: Access['tokens']): Access {
  if (!publicRead) return { tokens, anonymous: 'nothing' };
  return { tokens, anonymous: publicFetch ? 'fetch' : 'read' };
}

export function unauthorized(message: string): HttpError {
  return new HttpError(401, message, { 'www-authenticate': 'Basic realm="koji-mirror"' });
}

/** Whether the client may cause fetches from Koji. Throws HttpError if it may not even read. */
export async function authorize(access: Access, request: Request): Promise<{ mayFetch: boolean }> {
  if (access.anonymous === 'fetch') return { mayFetch: true };
  const offered = offeredToken(request);
  if (offered !== undefined && isOneOf(offered, await access.tokens())) return { mayFetch: true };
  if (access.anonymous === 'read') return { mayFetch: false };
  if (offered !== undefined) throw unauthorized('That token is not valid.');
  const how = wantsHtml(request) ? '' : ' Send it as a Basic password or as a Bearer token.';
  throw unauthorized(`This mirror needs its token.${how}`);
}

export function offeredToken({ headers }: Request): string | undefined {
  const [, scheme = '', value = ''] = /^(\w+) +(\S+)$/.exec(headers.authorization?.trim() ?? '') ?? [];
  if (scheme.toLowerCase() === 'bearer') return value;
  if (scheme.toLowerCase() === 'basic') {
    const [user, ...password] = Buffer.from(value, 'base64').toString().split(':');
    return password.join(':') || user;
  }
  const cookie = headers.cookie?.split(/; */).find((pair) => pair.startsWith(`${TOKEN_COOKIE}=`));
  return cookie && Buffer.from(cookie.slice(TOKEN_COOKIE.length + 1), 'base64url').toString();
}

/** Compares digests, so that neither a token's length nor its content shows in the time taken. */
export function isOneOf(offered: string, tokens: readonly string[]): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return tokens.filter((token) => token !== '' && timingSafeEqual(digest(token), digest(offered))).length > 0;
}
