import * as z from 'zod';
import { ComposeConfig } from './compose.ts';
import { Arches, BaseUrl, BuildTypes, Host, requireUniqueNames, Sigkeys, TagName } from './fields.ts';
import { GatewayConfig } from './gateway.ts';
import { RelayConfig } from './relay.ts';
import { RepoConfig } from './repos.ts';
import { StackConfig } from './stack.ts';
import { WatchConfig } from './watch.ts';

const Path = z.string().min(1);
const Days = z.int().max(36_500);

const Koji = z.strictObject({
  hub: BaseUrl.describe("The URL of the hub's XML-RPC endpoint. Required."),
  topurl: BaseUrl.describe("The URL under which Koji's volume is served. Required."),
  movedFrom: BaseUrl.optional().describe(
    "The hub's former URL, which lets a mirror follow its Koji to a new address. Default: none.",
  ),
  topdir: Path.optional().describe(
    "For the command: where Koji's volume is mounted. Files that are there are not downloaded. Default: none.",
  ),
  maxConnections: z.int().min(1).default(16).describe('The most connections open to Koji at once. Default: 16.'),
  redirectHosts: z
    .array(Host)
    .default(() => [])
    .describe('Other hosts that Koji may redirect a download to. Default: none.'),
  externalHosts: z
    .array(Host)
    .default(() => [])
    .describe("The hosts from which Koji's external repositories may be fetched. Default: none."),
  refuseUnverified: z
    .boolean()
    .optional()
    .describe('Whether to refuse files for which Koji has no checksum. Default: false.'),
  caFile: Path.optional().describe(
    "For the command: a PEM file with the CA of Koji's certificate, relative to this file. Default: Node's CAs.",
  ),
  certFile: Path.optional().describe(
    'For the command: a PEM file with a TLS client certificate, relative to this file. Default: none.',
  ),
  keyFile: Path.optional().describe(
    "For the command: a PEM file with the certificate's key, relative to this file. Default: the key in certFile.",
  ),
});

const Tag = z.strictObject({
  name: TagName.describe('The name of the Koji tag. Required, and unique.'),
  sigkeys: Sigkeys,
  arches: Arches.optional().describe('The arches to mirror; noarch and src come along. Default: all.'),
  types: BuildTypes.optional().describe('The build types to mirror, such as rpm or image. Default: all.'),
  logs: z.boolean().optional().describe('Whether build logs come along. Default: false.'),
  parents: z
    .boolean()
    .optional()
    .describe('Whether the parents of container images come along, to any depth. Default: false.'),
  imageRpms: z.boolean().optional().describe('Whether the RPMs inside images come along. Default: false.'),
  externalRepos: z
    .literal([true, false, 'on-demand'])
    .optional()
    .describe(
      'Whether its external repositories get snapshots. on-demand leaves packages until first use. Default: false.',
    ),
});

const Retention = z.strictObject({
  idleDays: Days.min(0).default(14).describe('Days that a file is kept after its last use. Default: 14.'),
  composeDays: Days.min(0).default(30).describe('Days that a compose is kept. Default: 30.'),
  graceDays: Days.min(1).default(7).describe('Days during which a deletion can be undone. Default: 7.'),
});

/** Parsing an output again gives the same value: that is how it reaches the Lambdas, as JSON. */
export const Config = z.strictObject({
  koji: Koji.describe('The Koji to mirror. Required.'),
  tags: z
    .array(Tag)
    .superRefine(requireUniqueNames)
    .default(() => [])
    .describe('The tags to keep mirrored. Default: none.'),
  composes: z
    .array(ComposeConfig)
    .superRefine(requireUniqueNames)
    .default(() => [])
    .describe('The composes to publish. Default: none.'),
  repos: z
    .array(RepoConfig)
    .superRefine(requireUniqueNames)
    .default(() => [])
    .describe('Other repositories to keep snapshots of. Default: none.'),
  watch: WatchConfig.prefault({}).describe('How tags are followed. Default: see each key.'),
  relay: RelayConfig.optional().describe('The broker that the relay command subscribes to. Default: none.'),
  gateway: GatewayConfig.prefault({}).describe('Who may use the gateway. Default: see each key.'),
  retention: Retention.prefault({}).describe('How long content is kept. Default: see each key.'),
  stack: StackConfig.prefault({}).describe('How the mirror is deployed on AWS. Default: see each key.'),
});
export type Config = z.output<typeof Config>;
export type ConfigInput = z.input<typeof Config>;
