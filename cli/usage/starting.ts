import type { InitOptions } from '../commands/init.ts';
import type { Declaring } from './declaring.ts';

export function declareStarting({ command, all, done }: Declaring): void {
  command('demo', 'try it on a built-in sample Koji, with no network', 'demo --local ./demo').action(async () =>
    done(await (await import('../commands/demo.ts')).demo(all({}))),
  );

  command(
    'init [tag]',
    "write a configuration file for a Koji and a tag, or from Pungi's",
    'init demo1-updates --hub https://HOST/kojihub --topurl https://HOST/kojifiles',
  )
    .option('--from-pungi <file>', 'convert this Pungi configuration, and list what is not carried over')
    .action(async (tag, own) => done(await (await import('../commands/init.ts')).init(tag, all<InitOptions>(own))));

  command('doctor', 'check a mirror from end to end, and say what to fix', 'doctor --stack koji-mirror').action(
    async () => done(await (await import('../commands/doctor.ts')).doctor(all({}))),
  );
}
