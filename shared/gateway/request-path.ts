import { MAX_PATH_BYTES, safePath, UnsafePath } from '../koji/paths.ts';
import { HttpError } from './http.ts';

export interface RequestPath {
  readonly segments: readonly string[];
  /** Whether it ends in a slash. */
  readonly isDirectory: boolean;
}

/** Decodes a path once, a name at a time. A plus is a plus. Throws HttpError. */
export function parsePath(rawPath: string): RequestPath {
  if (rawPath.length > 3 * MAX_PATH_BYTES) throw new HttpError(414, 'The path is too long.');
  if (!rawPath.startsWith('/')) throw new HttpError(400, 'The path must start with a slash.');
  // A topurl with a trailing slash leads clients to double it.
  const names = rawPath.split('/').filter((name) => name !== '');
  try {
    const segments = names.map(decodeURIComponent);
    safePath(segments);
    for (const segment of segments) safePath([asOthersMightReadIt(segment)]);
    return { segments, isDirectory: rawPath.endsWith('/') };
  } catch (error) {
    if (error instanceof UnsafePath) throw new HttpError(400, error.message);
    throw new HttpError(400, 'The path is not valid percent-encoded UTF-8.');
  }
}

/** A proxy in front of Koji may decode twice, fold look-alike characters, or drop what follows a semicolon. */
function asOthersMightReadIt(segment: string): string {
  const decoded = segment.replace(/%(?:25)*(?:u00)?(2e|2f|5c|00)/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return decoded.replace(/\uff0e|\u2024/g, '.').replace(/^(\.\.?);.*/s, '$1');
}
