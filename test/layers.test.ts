import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../shared/runtime/package-root.ts';

/** Lowest first. A folder may import only from earlier rows. */
const LAYERS = [
  ['shared/runtime'],
  ['shared/koji', 'shared/rpm', 'shared/openpgp', 'shared/ostree', 'shared/pungi', 'shared/storage'],
  ['shared/config', 'shared/gather', 'shared/repodata', 'shared/recipes'],
  ['shared/mirror'],
  ['shared/runs', 'shared/catalog'],
  ['shared/sync', 'shared/compose', 'shared/verify', 'shared/retention', 'shared/repos'],
  ['shared/follow', 'shared/recover', 'shared/compare', 'shared/deployment'],
  ['shared/jobs', 'shared/gateway'],
  ['cli', 'functions', 'infra'],
];

type Sources = Record<string, string>;

/** Every module that a file names: for values or types, re-exported, loaded later or for its effects. */
function modulesOf(text: string): string[] {
  return [...text.matchAll(/\b(?:from|import|require)\s*\(?\s*['"]([^'"\s]+)['"]/g)].map(([, name]) => name);
}

function faultsOf(sources: Sources): string[] {
  const folderOf = (file: string) => LAYERS.flat().find((folder) => file.startsWith(`${folder}/`));
  const layerOf = (file: string) => LAYERS.findIndex((layer) => layer.includes(folderOf(file)));
  const faults: string[] = [];
  const done = new Set<string>();
  const visit = (file: string, path: string[]) => {
    if (path.includes(file)) faults.push(`cycle: ${[...path.slice(path.indexOf(file)), file].join(' > ')}`);
    if (done.has(file)) return;
    done.add(file);
    if (!folderOf(file)) faults.push(`in no layer: ${file}`);
    for (const name of modulesOf(sources[file] ?? '').filter((module) => module.startsWith('.'))) {
      const target = posix.join(posix.dirname(file), name);
      if (folderOf(target) !== folderOf(file) && layerOf(target) >= layerOf(file))
        faults.push(`not downward: ${file} > ${target}`);
      visit(target, [...path, file]);
    }
  };
  for (const file of Object.keys(sources)) visit(file, []);
  return faults;
}

const SOURCES: Sources = Object.fromEntries(
  ['shared', 'cli', 'functions', 'infra']
    .flatMap((top) => readdirSync(packagePath(top), { recursive: true }).map((file) => `${top}/${file}`))
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [file, readFileSync(packagePath(file), 'utf8')]),
);

test('every import leads down, and none in a circle', () => {
  expect(Object.keys(SOURCES)).toContain('shared/runs/run.ts');
  expect(faultsOf(SOURCES)).toEqual([]);
});

test.each([
  ['not downward', { 'shared/mirror/a.ts': "import type { Run } from '../runs/b.ts';" }],
  ['not downward', { 'shared/koji/a.ts': "export * from '../rpm/b.ts';" }],
  ['not downward', { 'shared/jobs/a.ts': "await import('../../cli/b.ts');" }],
  ['cycle', { 'cli/a.ts': "import type {\n  B,\n} from './b.ts';", 'cli/b.ts': "type A = import('./a.ts').A;" }],
  ['in no layer', { 'shared/loose.ts': '' }],
])('the check finds what is %s in %j', (fault, sources) => {
  expect(faultsOf(sources)).toEqual([expect.stringContaining(fault)]);
});

test('the source takes nothing from inside a library, and no test double', () => {
  const modules = Object.values(SOURCES).flatMap(modulesOf);
  expect(modules.filter((name) => /^[^.].*\/(lib|dist|src)\/|^[^.].*\.[cm]?js$|^dynalite/.test(name))).toEqual([]);
});
