import type { Command } from 'commander';
import type { ComposeOptions } from '../commands/compose.ts';
import type { PullOptions } from '../commands/pull.ts';
import type { SyncOptions } from '../commands/sync.ts';
import { repeated, wholeNumber } from '../flags.ts';
import type { Declaring } from './declaring.ts';

export function declareMirroring({ command, all, done }: Declaring): void {
  command(
    'sync [tag]',
    'mirror a tag, builds or scratch tasks; with none, the configured tags and repos',
    'sync demo1-updates --sigkey 2c1b0137 --arch x86_64 --profile koji --local ./mirror',
  )
    .option('--build <nvr>', 'a build to mirror (repeatable)', repeated(String))
    .option('--task <id>', 'a scratch task to mirror (repeatable)', repeated(wholeNumber))
    .option('--repo <name>', 'a configured repository to take a snapshot of (repeatable)', repeated(String))
    .option('--sigkey <key>', 'signing key, best first; "unsigned" allows plain files (repeatable)', repeated(String))
    .option('--arch <arch>', 'only this arch, with noarch and src (repeatable)', repeated(String))
    .option('--type <type>', 'only this build type, such as rpm or image (repeatable)', repeated(String))
    .option('--logs', 'build logs too')
    .option('--parents', 'the parents of container images too, to any depth')
    .option('--image-rpms', 'the RPMs inside images too')
    .option('--event <id>', 'the tag as it was at this Koji event (default: the latest)', wholeNumber)
    .option('--reuse <dir>', 'copy files from this tree, such as an old koji_cache, where their checksums fit')
    .option('--dry-run', 'say what would be fetched, and change nothing')
    .option('--verbose', 'with --dry-run, list every file')
    .hook('preAction', requireDryRunForVerbose)
    .action(async (tag, own) => done(await (await import('../commands/sync.ts')).sync(tag, all<SyncOptions>(own))));

  command('compose <name>', 'publish a compose that the configuration describes', 'compose nightly --local ./mirror')
    .option('--event <id>', 'the tag as it was at this Koji event (default: the latest)', wholeNumber)
    .option('--label <label>', 'a label such as Beta-1.0, in place of the configured one')
    .option('--allow-removals', 'finish even if more packages vanish than maxRemovedPercent allows')
    .option(
      '--dry-run',
      'say what would be fetched, what each tree would hold and what would change, and change nothing',
    )
    .option('--verbose', 'with --dry-run, list every file and package')
    .hook('preAction', requireDryRunForVerbose)
    .action(async (name, own) =>
      done(await (await import('../commands/compose.ts')).compose(name, all<ComposeOptions>(own))),
    );

  command(
    'register <compose-id>',
    'make a finished compose a build in Koji, or try that again',
    'register Demo-1-20260105.n.0 --local ./mirror',
  ).action(async (id) => done(await (await import('../commands/register.ts')).register(id, all({}))));

  command(
    'pull <compose-url> <dest>',
    'copy a compose over HTTP, downloading only what is not here already',
    'pull https://HOST/composes/latest-Demo-1/ ./demo --arch x86_64 --reuse /srv/old',
  )
    .option('--reuse <dir>', 'a directory whose files may be linked or copied (repeatable)', repeated(String))
    .option('--variant <name>', 'only this variant (repeatable)', repeated(String))
    .option('--arch <arch>', 'only this arch; "source" is one too (repeatable)', repeated(String))
    .option('--digest <sha256>', "refuse the compose unless this is its manifest's digest")
    .option('--allow-empty', 'go ahead even if that leaves no package in a destination that has some')
    .option('--key <file>', 'refuse the compose unless a public key in this file signed its manifest')
    .option('--ostree <repo>', "rebuild the compose's OSTree commits into this repository, and leave out their tars")
    .option('--keep-old', 'leave the files of the compose before, for clients that are still using it')
    .addHelpText(
      'after',
      "\nA closed gateway needs a token in KOJI_MIRROR_TOKEN. With --stack, give a compose's ID or latest- name instead of a URL.",
    )
    .action(async (url, dest, own) =>
      done(await (await import('../commands/pull.ts')).pull(url, dest, all<PullOptions>(own))),
    );
}

function requireDryRunForVerbose(command: Command): void {
  const { verbose, dryRun } = command.opts();
  if (verbose && !dryRun) command.error("error: option '--verbose' needs --dry-run");
}
