import { BlockList, isIP } from 'node:net';
import { parseHttpUrl } from './urls.ts';

/** The proxy that the environment names for a URL. Lower case wins, as in curl. Loopback is never proxied. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv): URL | undefined {
  const lowerCase = url.protocol === 'https:' ? 'https_proxy' : 'http_proxy';
  const variable = env[lowerCase] === undefined ? lowerCase.toUpperCase() : lowerCase;
  const proxy = env[variable]?.trim();
  if (!proxy) return undefined;

  const exempt = `localhost,127.0.0.0/8,::1,${env.no_proxy ?? env.NO_PROXY ?? ''}`.toLowerCase().split(/[\s,]+/);
  if (exempt.some((entry) => entry !== '' && covers(entry, url))) return undefined;
  return parseHttpUrl(variable, proxy.includes('://') ? proxy : `http://${proxy}`);
}

/** An entry is `*`, a domain with its subdomains, an address or a CIDR range. A domain or address may name a port. */
function covers(entry: string, url: URL): boolean {
  if (entry === '*') return true;
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port !== undefined && port !== (url.port || (url.protocol === 'https:' ? '443' : '80'))) return false;
  const host = bare(url.hostname);
  if (isIP(host)) return inRange(host, bare(name));
  const domain = bare(name).replace(/^\*?\./, '');
  return host === domain || host.endsWith(`.${domain}`);
}

function inRange(address: string, range: string): boolean {
  const [network = '', prefix] = range.split('/');
  if (isIP(network) !== isIP(address)) return false;
  const [family, maxBits] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const);
  if (prefix !== undefined && (!/^\d+$/.test(prefix) || Number(prefix) > maxBits)) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(prefix ?? maxBits), family);
  return list.check(address, family);
}

/** Without IPv6's brackets or a final dot. */
function bare(host: string): string {
  return host.replace(/^\[|\]$|\.$/g, '');
}
