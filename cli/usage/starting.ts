import { Argument } from 'commander';
import type { InitOptions } from '../commands/init.ts';
import { repeated, wholeNumber } from '../flags.ts';
import type { Declaring } from './declaring.ts';

export function declareStarting({ command, all, done }: Declaring): void {
  command('demo', 'try it on a built-in sample Koji, with no network', 'demo --local ./demo')
    .option('--koji-only', 'only run the sample Koji, until it is stopped')
    .option('--port <n>', "the sample Koji's port (default: any free one, or 8090 with --koji-only)", wholeNumber)
    .action(async (own) => done(await (await import('../commands/demo.ts')).demo(all(own))));

  command(
    'init [tag]',
    "write a configuration file for a Koji and a tag, or from Pungi's",
    'init demo1-updates --hub https://HOST/kojihub --topurl https://HOST/kojifiles',
  )
    .option('--from-pungi <file>', 'convert this Pungi configuration, and list what is not carried over')
    .option('--compose <name>', 'also describe a compose of the tag, with this name')
    .option(
      '--public-key <file>',
      "a file or URL with the key of one of that compose's sigkeys (repeatable)",
      repeated(String),
    )
    .action(async (tag, own) => done(await (await import('../commands/init.ts')).init(tag, all<InitOptions>(own))));

  command(
    'check',
    'check the configuration and the files that it names, with no mirror or network',
    'check --config koji-mirror.yaml',
  )
    .addHelpText('after', '\nExit status: 0 no problems, 2 problems. Warnings do not change it.')
    .action(async () => {
      // Every command exits with 2 for a wrong configuration.
      if (!(await (await import('../commands/check.ts')).check(all({})))) process.exitCode = 2;
    });

  command('doctor', 'check a mirror from end to end, and say what to fix', 'doctor --stack koji-mirror').action(
    async () => done(await (await import('../commands/doctor.ts')).doctor(all({}))),
  );

  command('completion', 'print the script that makes Tab complete commands, flags and names', 'completion bash')
    .addArgument(new Argument('<shell>', 'the shell').choices(['bash', 'zsh', 'fish']))
    .argument('[words...]', "for the script's own use: the words to complete, after --")
    .action(async (shell, words, _own, { parent }) =>
      (await import('../commands/completion.ts')).completion(parent, shell, words, all({})),
    );
}
