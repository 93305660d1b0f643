// Presses Tab in a real shell, which has loaded the script that the built command prints.
import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { tempDir } from './cli.ts';
import { nightly } from './compose.ts';

/** What is typed after the command's name, and what it is once Tab has been pressed. */
export const COMPLETIONS = {
  syn: 'sync',
  'sync --dry': 'sync --dry-run',
  'token rev': 'token revoke',
  'compose --hub http://host:1/ nig': 'compose --hub http://host:1/ nightly',
  '--config other.yaml sync --repo b': '--config other.yaml sync --repo base',
  'sync --config=other.yaml --repo=b': 'sync --config=other.yaml --repo=base',
  'check --config oth': 'check --config other.yaml',
  'ls --local mi': 'ls --local mirror',
  'ls --local=mi': 'ls --local=mirror',
  'show oth': 'show oth',
};

/** A directory with two configurations, a folder and a file of similar names, and the command in `bin`. */
export function completionProject() {
  const cwd = tempDir();
  for (const folder of ['bin', 'mirror']) mkdirSync(join(cwd, folder));
  const program = `#!/bin/sh\nexec '${process.execPath}' '${packagePath('dist/cli/main.js')}' "$@"\n`;
  writeFileSync(join(cwd, 'bin/koji-mirror'), program, { mode: 0o755 });
  writeFileSync(join(cwd, 'mine.txt'), '');
  writeFileSync(join(cwd, 'koji-mirror.yaml'), JSON.stringify({ composes: [nightly()] }));
  writeFileSync(join(cwd, 'other.yaml'), JSON.stringify({ repos: [{ name: 'base' }] }));
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, HOME: cwd, HISTFILE: '', TERM: 'xterm' };
  return {
    cwd,
    run: (shell: string, ...args: string[]) =>
      execFileSync(shell, args, { cwd, env, encoding: 'utf8', timeout: 100_000 }),
  };
}
