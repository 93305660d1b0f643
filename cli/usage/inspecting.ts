import { Option } from 'commander';
import type { LsOptions } from '../commands/ls.ts';
import type { Declaring } from './declaring.ts';

export function declareInspecting({ command, all, done }: Declaring): void {
  command('status [run]', "show recent runs, or one run's progress and failures", 'status --local ./mirror').action(
    async (run) => done(await (await import('../commands/status.ts')).status(run, all({}))),
  );

  command(
    'ls [what]',
    'list what is mirrored of a tag, a build or a glob; with none, an overview',
    "ls 'hello*' --local ./mirror",
  )
    .option('--tag <tag>', 'only what this tag holds')
    .option('--builds', 'a line for each build (default for a tag)')
    .addOption(new Option('--files', 'a line for each file (default for a build or a glob)').conflicts('builds'))
    .action(async (what, own) => done(await (await import('../commands/ls.ts')).ls(what, all<LsOptions>(own))));

  command(
    'show <nvr>',
    'show where a build came from, and which of its files are mirrored',
    'show hello-container-1-1 --local ./mirror',
  ).action(async (nvr) => done(await (await import('../commands/show.ts')).show(nvr, all({}))));

  command(
    'diff <compose-id> [newer-compose-id]',
    'compare two composes, or one with the one before: packages, sizes and changelogs',
    'diff Demo-1-20260105.n.0 latest-Demo-1 --local ./mirror',
  ).action(async (first, second) =>
    done(
      await (await import('../commands/diff.ts')).diff(
        second === undefined ? undefined : first,
        second ?? first,
        all({}),
      ),
    ),
  );

  command(
    'why <compose-id> <package>',
    'show what brought a package into a compose, or kept it out',
    'why latest-Demo-1 libfoo --local ./mirror',
  ).action(async (id, name) => done(await (await import('../commands/why.ts')).why(id, name, all({}))));
}
