import * as z from 'zod';
import { GatherMethod, Pattern } from './variant.ts';

const ByArch = z.record(z.string().trim().min(1), z.array(Pattern));

export const GatherConfig = z.strictObject({
  method: GatherMethod.default('deps').describe('deps follows dependencies, and nodeps does not. Default: deps.'),
  greedy: z
    .enum(['none', 'all', 'build'])
    .default('none')
    .describe(
      "Which providers of a requirement to take: the best (none), all, or all from the best one's build. Default: none.",
    ),
  fulltree: z.boolean().default(false).describe('Whether a package brings the others of its build. Default: false.'),
  selfhosting: z.boolean().default(false).describe('Whether build requirements are followed. Default: false.'),
  weakDependencies: z
    .boolean()
    .default(false)
    .describe('Whether Recommends and Supplements are followed. Default: false.'),
  systemRelease: z
    .boolean()
    .default(false)
    .describe('Whether each variant gets only one of the packages that provide system-release. Default: false.'),
  multilibAllow: ByArch.optional().describe('Packages that are always multilib, by arch or `all`. Default: none.'),
  multilibDeny: ByArch.optional().describe('Packages that are never multilib, by arch or `all`. Default: none.'),
  brokenDependencies: z
    .enum(['warn', 'fatal'])
    .default('warn')
    .describe('Whether a requirement that nothing provides dooms the compose. Default: warn.'),
});
export type GatherConfig = z.output<typeof GatherConfig>;
