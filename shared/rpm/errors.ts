/** The bytes are malformed, truncated, over a limit, or fail their own digests. The caller adds which file it was. */
export class RpmError extends Error {
  override readonly name = 'RpmError';
}

/** The error for bytes that do not begin as `expected` does. Proxies and login pages answer with HTML and status 200. */
export function wrongFormat(start: Buffer, expected: string): RpmError {
  if (/^\s*<(?:!doctype|!--|\?xml|[a-z][a-z0-9]*[\s>])/i.test(start.toString('utf8', 0, 256))) {
    return new RpmError(`this looks like an HTML page, not ${expected}; check the topurl and any proxy or login page`);
  }
  if (start.length === 0) return new RpmError(`this is empty, not ${expected}`);
  return new RpmError(`this is not ${expected}: it starts with the bytes ${start.toString('hex', 0, 8)}`);
}

export function truncated(receivedBytes: number, part: string): RpmError {
  return new RpmError(`the RPM is truncated: it ends after ${receivedBytes} bytes, in its ${part}`);
}
