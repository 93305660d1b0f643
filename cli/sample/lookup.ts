import * as z from 'zod';
import { fail, repr } from './method.ts';
import type { Koji, Row } from './rows.ts';
import type { Table } from './table.ts';

const nvr = { name: z.string(), version: z.string(), release: z.string() };
export const BuildKey = z.union([z.number(), z.string(), z.object(nvr)]);
export const RpmKey = z.union([
  z.number(),
  z.string(),
  z.object({ id: z.number() }),
  z.object({ ...nvr, arch: z.string() }),
]);

export function findNamed(table: Table<Row<'tag'>>, key: string | number): Row<'tag'> | undefined {
  return typeof key === 'number' ? table.find('id', key) : table.find('name', key);
}

export function requireNamed(koji: Koji, table: 'tag' | 'package', key: string | number): Row<'tag'> {
  return findNamed(koji[table], key) ?? fail(`No such entry in table ${table}: ${key}`);
}

export function findBuild(koji: Koji, key: z.output<typeof BuildKey>): Row<'build'> | undefined {
  if (typeof key === 'number') return koji.build.find('id', key);
  const { name, version, release } = typeof key === 'string' ? parseNvr(key) : key;
  const pkg = koji.package.find('name', name);
  return pkg && koji.build.where('pkg_id', pkg.id).find((row) => row.version === version && row.release === release);
}

export function requireBuild(koji: Koji, key: z.output<typeof BuildKey>): Row<'build'> {
  return findBuild(koji, key) ?? fail(`No such build: ${typeof key === 'object' ? dict(key) : repr(key)}`);
}

/** Drafts may share an NVRA. Koji prefers the RPM that is no draft, then the newest. */
export function findRpms(koji: Koji, key: z.output<typeof RpmKey>): Row<'rpminfo'>[] {
  const wanted = rpmColumns(key);
  if ('id' in wanted) return koji.rpminfo.where('id', wanted.id);
  return koji.rpminfo
    .where('name', wanted.name)
    .filter((row) => row.version === wanted.version && row.release === wanted.release && row.arch === wanted.arch)
    .sort((a, b) => Number(a.draft) - Number(b.draft) || b.id - a.id);
}

export function requireRpm(koji: Koji, key: z.output<typeof RpmKey>): Row<'rpminfo'> {
  return findRpms(koji, key)[0] ?? fail(`No such rpm: ${dict(rpmColumns(key))}`);
}

function rpmColumns(key: z.output<typeof RpmKey>): Extract<z.output<typeof RpmKey>, object> {
  if (typeof key === 'object') return key;
  if (typeof key === 'number' || /^\d+$/.test(key)) return { id: Number(key) };
  const [, rest, arch] = /^(.*)\.([^.]+)$/.exec(key.replace(/\.rpm$/, '')) ?? [];
  return rest && arch ? { ...parseNvr(rest), arch } : fail(`invalid format: ${key}`);
}

function parseNvr(text: string): z.output<z.ZodObject<typeof nvr>> {
  const [, name, version, release] = /^(?:\d*:)?(.*)-([^-]+)-([^-]+)$/.exec(text) ?? [];
  return name && version && release ? { name, version, release } : fail(`invalid format: ${text}`);
}

function dict(columns: Record<string, string | number>): string {
  return `{${Object.entries(columns)
    .map(([name, value]) => `'${name}': ${repr(value)}`)
    .join(', ')}}`;
}
