// What CloudFront's function, its key-value store and the gateway agree on. The function's bundle includes this file.

export const TOKEN_HEADER = 'x-koji-mirror-token';
/** The host that the client asked for. Only a request through CloudFront has it. */
export const HOST_HEADER = 'x-koji-mirror-host';
/**
 * Part of the cache key: the path, encoded by `encodeName`. Lambda is reported to refuse CloudFront's signature of a
 * path that has a + or an escape, so the request's own path has _ in place of each %.
 */
export const PATH_HEADER = 'x-koji-mirror-path';
/** The query, kept out of the signed URL for the same reason. Only pages read it, and no page is cached. */
export const QUERY_HEADER = 'x-koji-mirror-query';
/** Part of the cache key, so that a consumer gets only what was cached for one who may read the same. */
export const SCOPE_HEADER = 'x-koji-mirror-scope';
/** Part of the cache key: the compose that a `latest-` name points to. When it moves, the old entries are not hit. */
export const LATEST_HEADER = 'x-koji-mirror-latest';

export const FULL_SCOPE = 'all';

/** Followed by a token's SHA-256. The value is a `TokenEntry`. */
export const TOKEN_KEY = 'token:';
/** Followed by a `latest-` name. The value is a compose's ID. */
export const LATEST_KEY = 'latest:';

export interface TokenEntry {
  readonly name: string;
  readonly scope: string;
  readonly expiresAtMs?: number | undefined;
}

/** The first name in the paths that lead to the bucket. */
export const OBJECTS_DIRECTORY = 'objects';
/** The types that such a path may ask for. None can run as a page. */
export const OBJECT_TYPES = ['application/x-rpm', 'application/json', 'application/octet-stream', 'text/plain'];

/** Encodes all but the characters that every client and signer leaves alone. S3 would read a bare + as a space. */
export function encodeName(name: string): string {
  return encodeURIComponent(name).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
