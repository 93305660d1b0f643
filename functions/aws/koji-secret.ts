import { GetSecretValueCommand, type SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import * as z from 'zod';
import { messageOf } from '../../shared/runtime/errors.ts';

const Text = z.string().min(1).optional();
const KojiSecret = z.strictObject({ ca: Text, cert: Text, key: Text, proxy: Text });
export type KojiSecret = z.infer<typeof KojiSecret>;
const RepoSecret = z.strictObject({ ca: Text, cert: Text, key: Text, query: Text });

export function readKojiSecret(client: SecretsManagerClient, id: string): Promise<KojiSecret> {
  return readSecret(client, id, KojiSecret, '"proxy"', 'deployment');
}

export function readRepoSecret(client: SecretsManagerClient, id: string): Promise<z.infer<typeof RepoSecret>> {
  return readSecret(client, id, RepoSecret, '"query"', 'repositories');
}

async function readSecret<T extends object>(
  client: SecretsManagerClient,
  SecretId: string,
  schema: z.ZodType<T>,
  lastField: string,
  page: string,
): Promise<T> {
  const { SecretString = '' } = await client.send(new GetSecretValueCommand({ SecretId })).catch((cause) => {
    throw new Error(`The secret ${SecretId} cannot be read: ${messageOf(cause)}`, { cause });
  });
  try {
    return schema.refine((secret) => Object.keys(secret).length > 0).parse(JSON.parse(SecretString));
  } catch {
    // The parser's own message would quote the private key.
    throw new Error(
      `The secret ${SecretId} must be a JSON object with one or more of "ca", "cert", "key" and ${lastField}, as text, ` +
        `and nothing else. See docs/tasks/${page}.md.`,
    );
  }
}
