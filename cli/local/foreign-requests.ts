// Without --host the gateway has no token, and loopback does not keep out a web page that its user has open. The page
// can post to it, or point its own name at 127.0.0.1 and read the replies. With --host, such a page could read only
// what anyone may, so every name is answered to.
import type { IncomingMessage } from 'node:http';
import { isLoopback } from '../../shared/gateway/access.ts';
import { HttpError } from '../../shared/gateway/http.ts';

/** The refusal of a request that is meant for another host, or that another site's page has posted. */
export function foreignRequestError(
  incoming: IncomingMessage,
  gatewayUrl: string | undefined,
  anyName: boolean,
): HttpError | undefined {
  const { method, url, headers, headersDistinct } = incoming;
  const front = gatewayUrl === undefined ? undefined : new URL(gatewayUrl);
  // A whole URL as the target would override Host.
  if (!url?.startsWith('/')) return new HttpError(400, 'This is not a proxy. Ask for a path that starts with a slash.');

  // Only HTTP/1.0 may leave Host out, and no browser does. A tunnel or a proxy may change the port.
  const hosts = headersDistinct.host ?? [];
  const names = hosts.map((host) => host.toLowerCase().replace(/:\d+$/, ''));
  if (!anyName && !names.every((name) => isLoopback(name) || name === front?.hostname)) {
    return new HttpError(403, 'This mirror does not answer to that host name. Use 127.0.0.1, or set gateway.url.');
  }
  if (hosts.length > 1 || !hosts.every(isHost)) return new HttpError(400, 'The Host header is not one host name.');

  if (method === 'GET' || method === 'HEAD' || (front && headers.origin === front.origin)) return undefined;
  const { origin, host, 'sec-fetch-site': site = 'none' } = headers;
  const own = anyName ? [`http://${host}`, `https://${host}`] : [`http://${host}`];
  const isOwn = (origin === undefined || own.includes(origin)) && (site === 'none' || site === 'same-origin');
  if (isOwn) return undefined;
  return new HttpError(
    403,
    "This mirror takes no requests from another site's pages. Behind a proxy, set gateway.url.",
  );
}

/** It goes into links, `.repo` files and the shell commands on a page. */
function isHost(host: string): boolean {
  return /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host) && URL.canParse(`http://${host}`);
}
