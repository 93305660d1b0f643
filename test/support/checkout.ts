import { execFile } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { tempDir } from './cli.ts';

/** The variables that npm sets for a script would tie an inner npm to this checkout. */
export const USER_ENV = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(cache|registry|userconfig))/.test(name)),
);

export async function run(cwd: string, command: string, ...args: string[]) {
  return (await promisify(execFile)(command, args, { cwd, env: USER_ENV, maxBuffer: 64 * 1024 * 1024 })).stdout;
}

/** A new git repository of the project's files as they are now, committed or not, with nothing installed or built. */
export async function freshCheckout() {
  const dir = tempDir();
  const listed = await run(packagePath(), 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of listed.split('\0').filter((file) => file && existsSync(packagePath(file))))
    cpSync(packagePath(file), join(dir, file));
  await run(dir, 'git', 'init', '-q');
  await run(dir, 'git', 'add', '-Af');
  await run(dir, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.org', 'commit', '-qm', 'test');
  return dir;
}
