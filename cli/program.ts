import { readFileSync } from 'node:fs';
import { Command, Option } from 'commander';
import { packagePath } from '../shared/runtime/package-root.ts';
import { DEFAULT_CONFIG_FILE } from './flags.ts';
import type { CommonOptions } from './options.ts';
import { declareInspecting } from './usage/inspecting.ts';
import { declareMirroring } from './usage/mirroring.ts';
import { declareServing } from './usage/serving.ts';
import { declareStarting } from './usage/starting.ts';
import { declareUpkeep } from './usage/upkeep.ts';

const GROUPS = [
  ['Getting started:', declareStarting],
  ['Mirroring and composing:', declareMirroring],
  ['Looking at a mirror:', declareInspecting],
  ['Running a server:', declareServing],
  ['Upkeep:', declareUpkeep],
] as const;

/** The command line. Each command's code is loaded only when it runs, and tells `done` whether it succeeded. */
export function createProgram(done: (ok: boolean) => void): Command {
  const program = new Command('koji-mirror')
    .description('Keep a verified mirror of a Koji build system, in a directory or in AWS.')
    .version(JSON.parse(readFileSync(packagePath('package.json'), 'utf8')).version)
    .option('--config <file>', `configuration file (default: ${DEFAULT_CONFIG_FILE}, if there is one)`)
    .addOption(new Option('--local <dir>', 'use the mirror in this directory').conflicts('stack'))
    .option('--stack <name>', 'use the mirror that this CloudFormation stack holds')
    .option('--hub <url>', "Koji's XML-RPC endpoint")
    .option('--topurl <url>', "the URL of Koji's volume")
    .option('--moved-from <url>', "the hub's former URL, if the mirror's Koji has a new address")
    .option('--profile <name>', "take Koji's addresses and certificates from this Koji client profile")
    .option('--json', 'print the result as one JSON object')
    .configureHelp({ showGlobalOptions: true })
    .addHelpText(
      'after',
      '\nExample:\n  koji-mirror demo\n\nExit status: 0 done, 1 failed or incomplete, 2 wrong usage.',
    )
    .exitOverride();

  const command = (usage: string, description: string, example: string): Command =>
    program.command(usage).description(description).addHelpText('after', `\nExample:\n  koji-mirror ${example}`);
  const all = <T extends CommonOptions>(own: object): T => ({ ...program.opts(), ...own }) as T;

  for (const [heading, declare] of GROUPS) {
    program.commandsGroup(heading);
    declare({ command, all, done });
  }
  return program;
}
