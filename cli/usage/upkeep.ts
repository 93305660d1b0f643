import type { GcOptions } from '../commands/gc.ts';
import type { VerifyOptions } from '../commands/verify.ts';
import { wholeNumber } from '../flags.ts';
import type { Declaring } from './declaring.ts';

export function declareUpkeep({ command, all, done }: Declaring): void {
  command('gc', 'remove what nothing needs: one run marks it, and the next deletes it', 'gc --dry-run --local ./mirror')
    .option('--dry-run', 'say what would go, and why, and change nothing')
    .option('--idle-days <n>', 'days that a file is kept after its last use (default: retention.idleDays)', wholeNumber)
    .action(async (own) => done(await (await import('../commands/gc.ts')).gc(all<GcOptions>(own))));

  command('pin <compose-id>', 'keep a compose until it is unpinned', 'pin Demo-1-20260105.n.0 --local ./mirror').action(
    async (id) => done(await (await import('../commands/pin.ts')).pin(id, true, all({}))),
  );

  command('unpin <compose-id>', 'let a pinned compose expire', 'unpin Demo-1-20260105.n.0 --local ./mirror').action(
    async (id) => done(await (await import('../commands/pin.ts')).pin(id, false, all({}))),
  );

  command(
    'verify [compose-id]',
    'hash the stored files, or those of one compose, and compare them with their records',
    'verify --repair --local ./mirror',
  )
    .option('--repair', 'fetch damaged and missing files again')
    .action(async (id, own) => done(await (await import('../commands/verify.ts')).verify(id, all<VerifyOptions>(own))));

  command('recover', 'rebuild a lost or damaged table from the stored files', 'recover --local ./mirror').action(
    async () => done(await (await import('../commands/recover.ts')).recover(all({}))),
  );
}
