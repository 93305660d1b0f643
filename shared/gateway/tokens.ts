// A token for each consumer. The table holds only their digests.
import { createHash, randomBytes } from 'node:crypto';
import * as z from 'zod';
import { elapsedMs } from '../runtime/time.ts';
import { absent, either, equals } from '../storage/conditions.ts';
import { readPartition } from '../storage/format.ts';
import type { Table } from '../storage/table.ts';

const Token = z.object({
  sk: z.string(),
  /** SHA-256. A token is 160 random bits, so it needs no salt. */
  digest: z.string(),
  mayFetch: z.boolean(),
  maySeeStatus: z.boolean().optional(),
  /** The names of the only composes that it opens. Without this, it opens all that is stored. */
  composes: z.array(z.string()).optional(),
  createdAtMs: z.number(),
  expiresAtMs: z.number().optional(),
});
export type Token = z.infer<typeof Token>;

const TOKEN = 'token';
const PREFIX = 'kmt_';
/** How long a revoked token may still work at a gateway that has seen it. */
const KEPT_MS = 10_000;
/** An unknown token may be new, but a client that repeats a wrong one must not cause a query each time. */
const REREAD_MS = 1000;

export function digestOf(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

/** Gives the secret, which is stored nowhere. Undefined if the name is taken. */
export async function addToken(table: Table, token: Omit<Token, 'digest'>): Promise<string | undefined> {
  const secret = `${PREFIX}${randomBytes(20).toString('hex')}`;
  const digest = digestOf(secret);
  // A retried write meets its own first attempt.
  const added = await table.put({ pk: TOKEN, ...token, digest }, either(absent('pk'), equals('digest', digest)));
  return added ? secret : undefined;
}

export async function listTokens(table: Table): Promise<Token[]> {
  return [...(await readPartition(table, TOKEN, Token)).values()];
}

/** False if there was none of that name. */
export async function revokeToken(table: Table, name: string): Promise<boolean> {
  const key = { pk: TOKEN, sk: name };
  return (await table.get(key)) !== undefined && table.delete(key);
}

export function hasExpired({ expiresAtMs }: Token, nowMs: number): boolean {
  return expiresAtMs !== undefined && expiresAtMs <= nowMs;
}

/** Finds the valid token that a client offers. It reads the table at most every few seconds. */
export function tokenFinder(table: Table, now: () => number): (secret: string) => Promise<Token | undefined> {
  let known: { readonly byDigest: Map<string, Token>; readonly readAtMs: number } | undefined;
  return async (secret) => {
    if (!secret.startsWith(PREFIX)) return undefined;
    const digest = digestOf(secret);
    if (!known || elapsedMs(known.readAtMs, now()) >= (known.byDigest.has(digest) ? KEPT_MS : REREAD_MS)) {
      const readAtMs = now();
      known = { byDigest: new Map((await listTokens(table)).map((token) => [token.digest, token])), readAtMs };
    }
    const token = known.byDigest.get(digest);
    return token && !hasExpired(token, now()) ? token : undefined;
  };
}
