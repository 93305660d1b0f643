import { HeadObjectCommand, type S3Client } from '@aws-sdk/client-s3';
import type { HttpRequest } from './sigv4.ts';

/**
 * If-Match and If-None-Match on writes, as S3 has them. Ceph 16 ignores them on CompleteMultipartUpload, and in a
 * versioned bucket it tests them against the version being written and not the current one.
 */
export function writeConditions(s3: S3Client) {
  const turns = new Map<string, Promise<unknown>>();

  async function refusalOf({ path, headers }: HttpRequest): Promise<[status: number, code: string] | undefined> {
    const { 'if-match': match, 'if-none-match': noneMatch } = headers;
    if (!match && !noneMatch) return undefined;
    if (noneMatch && noneMatch !== '*') return [501, 'NotImplemented'];
    const [, Bucket, Key] = /^\/([^/]+)\/(.*)$/s.exec(path);
    const current = await s3.send(new HeadObjectCommand({ Bucket, Key })).catch((error) => {
      if (error.name !== 'NotFound') throw error;
    });
    if (!current) return match ? [404, 'NoSuchKey'] : undefined;
    return match?.replaceAll('"', '') === current.ETag.replaceAll('"', '') ? undefined : [412, 'PreconditionFailed'];
  }

  /** Writes to one key take turns, so that none comes between another's test and its write. */
  return <T>(
    request: HttpRequest,
    write: (request: HttpRequest) => Promise<T>,
    refuse: (status: number, code: string) => void,
  ) => {
    const turn = (turns.get(request.path) ?? Promise.resolve()).then(async () => {
      const refusal = await refusalOf(request);
      if (refusal) return void refuse(...refusal);
      const { 'if-match': _, 'if-none-match': __, ...headers } = request.headers;
      return write({ ...request, headers });
    });
    turns.set(
      request.path,
      turn.catch(() => {}),
    );
    return turn;
  };
}
