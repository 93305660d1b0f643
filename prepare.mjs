// What npm runs before it packs this package or installs it from git: the build, and what a global install lacks.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { join, sep } from 'node:path';

const here = realpathSync('.');
const { name, version, dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

function npm(...args) {
  return execFileSync(process.execPath, [process.env.npm_execpath, ...args], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  }).trim();
}

/** The outer command's flags, such as --global, reach this one through the environment, and are overridden. */
function installIn(dir, ...args) {
  npm(...args, '--prefix', dir, '--global=false', '--location=project', '--ignore-scripts', '--no-audit', '--no-fund');
}

function realPathOf(path) {
  return path && existsSync(path) ? realpathSync(path) : undefined;
}

/**
 * To build a package from git, npm runs a second `npm install` in a temporary clone. Under --global, that one replaces
 * the package's folder, dependencies and all, with a link to the clone, which is about to be deleted. This puts back a
 * folder for the first npm to unpack into. A link to someone's own checkout is left alone.
 */
function restoreGlobalFolder() {
  const cache = realPathOf(process.env.npm_config_cache);
  if (!cache || !here.startsWith(cache + sep)) return;
  const folder = join(npm('prefix', '--global'), process.platform === 'win32' ? '' : 'lib', 'node_modules', name);
  if (realPathOf(folder) !== here) return;
  rmSync(folder);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, version, dependencies }));
  installIn(folder, 'install', '--no-package-lock');
}

if (!existsSync('node_modules/esbuild')) installIn(here, 'ci', '--include=dev', '--include=optional');
await import('./build.mjs');
restoreGlobalFolder();
