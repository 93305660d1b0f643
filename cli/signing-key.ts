import type { ComposeConfig } from '../shared/config/compose.ts';
import { readTextFile } from '../shared/config/text.ts';
import { OpenPgpError } from '../shared/openpgp/errors.ts';
import { PASSPHRASE_VARIABLE, secretKeySigner } from '../shared/openpgp/secret-key-signer.ts';
import type { Signer } from '../shared/openpgp/signer.ts';
import { UsageError } from '../shared/runtime/errors.ts';

/** The key with which a directory signs a compose. It is read each time, so `watch` sees a new one. Throws UsageError. */
export async function fileSigner(
  { composes }: { readonly composes: readonly Pick<ComposeConfig, 'name' | 'signing'>[] },
  composeName: string,
  nowMs: number,
): Promise<Signer> {
  const file = composes.find(({ name }) => name === composeName)?.signing?.keyFile;
  const setting = `signing.keyFile of compose ${composeName}`;
  if (file === undefined) throw new UsageError(`${setting} is not set. A directory needs it: only a stack uses KMS.`);
  try {
    return await secretKeySigner(readTextFile(file), process.env[PASSPHRASE_VARIABLE], nowMs);
  } catch (cause) {
    if (!(cause instanceof OpenPgpError || cause instanceof UsageError)) throw cause;
    const reason = cause instanceof UsageError ? cause.message : `${file}: ${cause.message}.`;
    throw new UsageError(`${setting} cannot be used. ${reason}`, { cause });
  }
}
