import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod';
import type { Runner } from '../../shared/runs/runner.ts';
import { messageOf } from '../../shared/runtime/errors.ts';
import { elapsedMs } from '../../shared/runtime/time.ts';
import { clientSettings } from '../../shared/storage/aws-clients.ts';

const REREAD_MS = 60_000;
/** How long tokens outlast an unreadable secret. Not for ever, since one of them may have been withdrawn. */
const KEPT_MS = 3_600_000;

const TokenSecret = z.object({ token: z.string().min(16), previous: z.string().min(16).optional() });

/** Gives the tokens that a secret holds: one, or two during a rotation. Make it as the module loads. */
export function tokenReader(
  { now, telemetry }: Pick<Runner, 'now' | 'telemetry'>,
  secretId: string,
  // A client is waiting.
  client = new SecretsManagerClient({ ...clientSettings(2_000), maxAttempts: 3 }),
): () => Promise<readonly string[]> {
  let known: { readonly tokens: readonly string[]; readonly readAtMs: number } | undefined;
  let triedAtMs = 0;

  return async () => {
    const kept = known && elapsedMs(known.readAtMs, now()) < KEPT_MS ? known.tokens : undefined;
    if (kept && elapsedMs(triedAtMs, now()) < REREAD_MS) return kept;
    triedAtMs = now();
    try {
      known = { tokens: await readTokens(client, secretId), readAtMs: triedAtMs };
      return known.tokens;
    } catch (error) {
      if (!kept) throw error;
      telemetry.log('warn', 'Going on with the tokens read before', { error: messageOf(error) });
      return kept;
    }
  };
}

async function readTokens(client: SecretsManagerClient, SecretId: string): Promise<string[]> {
  const { SecretString = '' } = await client.send(new GetSecretValueCommand({ SecretId })).catch((cause) => {
    throw new Error(`The secret ${SecretId} cannot be read: ${messageOf(cause)}`, { cause });
  });
  try {
    const { token, previous } = TokenSecret.parse(JSON.parse(SecretString));
    return previous === undefined ? [token] : [token, previous];
  } catch {
    // The parser's own message could quote a token.
    throw new Error(
      `The secret ${SecretId} must be a JSON object with "token", and during a rotation "previous", each of at ` +
        'least 16 characters. See docs/reference/gateway.md.',
    );
  }
}
