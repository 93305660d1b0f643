import * as z from 'zod';
import { Arches, BaseUrl, Host, listOf, PathName, textLike } from './fields.ts';
import { PublicKey } from './public-keys.ts';
import { SecretId } from './stack.ts';

const Path = z.string().min(1);

export const REPO_FILE_KEYS = ['caFile', 'certFile', 'keyFile', 'queryFile'] as const;

export function isDirectory(address: string): boolean {
  return !/^[a-z][a-z\d+.-]*:\/\//i.test(address);
}

/** Koji writes `$arch` where dnf writes `$basearch`. */
export function withArch(address: string, arch: string): string {
  return address.replace(/\$(basearch|arch)\b|\$\{(basearch|arch)\}/g, arch);
}

const Address = Path.trim()
  .overwrite((text) => text.replace(/^file:\/\/(?=\/)/, '').replace(/(?<=.)\/+$/, ''))
  .superRefine((text, context) => {
    const issue = isDirectory(text) ? undefined : BaseUrl.safeParse(text).error?.issues[0];
    const variable = /\$\{?\w+\}?/.exec(withArch(text, ''))?.[0];
    const message = issue?.message ?? (variable && `only $basearch is filled in. Write the value of ${variable}.`);
    if (message) context.addIssue({ code: 'custom', message });
  });

const Settings = z.strictObject({
  name: PathName.max(100).describe('Its name in addresses and in /mirror.repo. Required, and unique.'),
  url: Address.optional().describe(
    'The http or https URL, or the directory, that holds repodata/. It may have $basearch. Default: those in metalink.',
  ),
  arches: Arches.describe('The arches to take a snapshot of. Required.'),
  fallbackUrls: listOf(Address, 'Other addresses of the same repository, tried in order. Default: none.'),
  metalink: textLike(/^https?:\/\/[^\s/@]+\/[^\s#]*$/, 'an http or https URL without a password')
    .refine((text) => URL.canParse(text), 'this is not a URL.')
    .optional()
    .describe('The URL of a metalink or a mirror list. It may have $basearch. Default: none.'),
  hosts: listOf(Host, 'Other hosts that its redirects and package locations may lead to. Default: none.'),
  packages: z
    .enum(['all', 'on-demand'])
    .default('all')
    .describe('Whether packages are fetched with each snapshot, or on first use. Default: all.'),
  refreshMinutes: z.int().min(1).default(60).describe('Minutes between checks for changes. Default: 60.'),
  priority: z
    .int()
    .min(1)
    .max(99)
    .optional()
    .describe('Its dnf priority in /mirror.repo, where lower wins. Default: by its place in the configuration.'),
  publicKeys: listOf(PublicKey, 'The keys that dnf checks its packages with, as files, text or URLs. Default: none.'),
  signedMetadata: z
    .boolean()
    .default(false)
    .describe('Whether repomd.xml must have a signature by one of publicKeys. Default: false.'),
  caFile: Path.optional().describe("For the command: a PEM file with its server's CA. Default: Node's CAs."),
  certFile: Path.optional().describe('For the command: a PEM file with a TLS client certificate. Default: none.'),
  keyFile: Path.optional().describe(
    "For the command: a PEM file with the certificate's key. Default: the key in certFile.",
  ),
  queryFile: Path.optional().describe(
    'For the command: a file with a secret query that is added to each URL. Default: none.',
  ),
  secret: SecretId.optional().describe(
    'For a stack: the Secrets Manager secret that takes the place of those four files. Default: none.',
  ),
});

export const RepoConfig = Settings.refine(({ url, metalink }) => url !== undefined || metalink !== undefined, {
  path: ['url'],
  message: 'a repository needs url or metalink.',
})
  .refine(({ keyFile, certFile }) => keyFile === undefined || certFile !== undefined, {
    path: ['keyFile'],
    message: 'it needs certFile.',
  })
  .refine(({ signedMetadata, publicKeys }) => !signedMetadata || publicKeys.some((key) => !key.startsWith('file:')), {
    path: ['signedMetadata'],
    message: 'it needs a key in publicKeys, other than a file URL.',
  });
export type RepoConfig = z.output<typeof RepoConfig>;

/** Its URLs and directories, in order of preference. */
export function addressesOf({ url, fallbackUrls }: RepoConfig, arch: string): string[] {
  return [...(url === undefined ? [] : [url]), ...fallbackUrls].map((address) => withArch(address, arch));
}
