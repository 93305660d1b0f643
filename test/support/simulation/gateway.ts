import { OPEN } from '../../../shared/gateway/access.ts';
import { ComposeIndex } from '../../../shared/gateway/compose-index.ts';
import { handle } from '../../../shared/gateway/handle.ts';
import { FREE_TURNS } from '../../../shared/gateway/koji-turns.ts';
import type { Worker } from '../../../shared/runs/runner.ts';
import type { Bucket } from './store.ts';

/** A GET of a new deployed gateway, whose redirect is followed at once. `sha256` is that of the bytes that came. */
export async function get(bucket: Bucket, mirror: Worker, rawPath: string, signal: AbortSignal, access = OPEN) {
  const { status, body } = await handle(
    {
      mirror,
      access,
      async deliver({ key, version }) {
        const found = version
          ? bucket.versions.get(key)?.find((each) => each?.info.version === version)
          : bucket.current(key);
        return { status: found ? 200 : 404, headers: {}, body: found?.sha256 };
      },
      composes: new ComposeIndex(mirror),
      events: { tokens: 'open', forward: async () => {} },
      turns: FREE_TURNS,
      fetchUpToBytes: Number.POSITIVE_INFINITY,
      deadline: signal,
    },
    {
      method: 'GET',
      rawPath,
      query: new URLSearchParams(),
      headers: {},
      baseUrl: '',
      signal,
      readBody: async () => Buffer.alloc(0),
    },
  );
  return { status, sha256: status === 200 ? String(body) : undefined };
}
