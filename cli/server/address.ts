// The address that a server listens on.
import { isIP, isIPv6 } from 'node:net';
import { errorCode, messageOf, UsageError } from '../../shared/runtime/errors.ts';

/** The value of --host, as `listen` takes it. Node would take an empty one to mean every address. */
export function parseHost(text: string): string {
  const host = /^\[(.*:.*)\]$/.exec(text)?.[1] ?? text;
  if (isIP(host) || /^[a-z\d][\w.-]*$/i.test(host)) return host;
  throw new UsageError(
    `--host ${JSON.stringify(text)} is not an address. Give one such as 127.0.0.1, 0.0.0.0 or ::, and the port with --port.`,
  );
}

/** The address and port as they stand in a URL, which has no place for an IPv6 address's zone. */
export function authorityOf(address: string, port: number): string {
  return `${isIPv6(address) ? `[${address.replace(/%.*/, '')}]` : address}:${port}`;
}

export function listenError(error: unknown, host: string, port: number): UsageError {
  const code = errorCode(error) ?? messageOf(error);
  if (code === 'EADDRNOTAVAIL' || code === 'EAFNOSUPPORT' || code === 'EINVAL') {
    return new UsageError(
      `${host} is not an address of this machine (${code}). Give --host one that is, or 0.0.0.0 for all of them. ` +
        'The address that clients use goes in gateway.url.',
    );
  }
  if (code === 'ENOTFOUND' || code.startsWith('EAI_')) {
    return new UsageError(`The name ${host} has no address (${code}). Give --host an address of this machine.`);
  }
  const why = code === 'EADDRINUSE' ? 'is in use' : `cannot be used (${code})`;
  return new UsageError(`Port ${port} ${why}. Choose another with --port.`);
}
