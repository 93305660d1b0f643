import * as z from 'zod';

const ARMOUR = '-----BEGIN PGP PUBLIC KEY BLOCK-----';

export function isKeyText(key: string): boolean {
  return key.includes(ARMOUR);
}

export function isKeyUrl(key: string): boolean {
  return /^(?:https?|file):\/\/[^\s,]+$/.test(key) && URL.canParse(key);
}

/** A file's text takes the place of its path when the configuration file is read, so that it reaches the stack. */
export const PublicKey = z
  .string()
  .trim()
  .refine((key) => !key.includes('PRIVATE KEY'), { error: 'this is a private key. Give the public one.', abort: true })
  .refine((key) => isKeyText(key) || isKeyUrl(key), {
    error: 'this is not a public key. Give the path of an ASCII-armoured key, its text, or a URL.',
  });
