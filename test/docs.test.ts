import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../shared/runtime/package-root.ts';

const PAGES = readdirSync(packagePath('docs'), { recursive: true })
  .filter((file) => file.endsWith('.md'))
  .map((file) => `docs/${file}`);
const ALL = ['README.md', 'CONTRIBUTING.md', ...PAGES];

const read = (file: string) => readFileSync(packagePath(file), 'utf8');
const prose = (file: string) => read(file).replace(/^ *```.*?^ *```/gms, '');

function anchorsOf(file: string) {
  return [...prose(file).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function linksOf(file: string) {
  return [...prose(file).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
    target: path ? posix.join(posix.dirname(file), path) : file,
    anchor,
  }));
}

test('every link leads to a file, and to a heading in it', () => {
  const broken = ALL.flatMap((file) =>
    linksOf(file)
      .filter(
        ({ target, anchor }) => !existsSync(packagePath(target)) || (anchor && !anchorsOf(target).includes(anchor)),
      )
      .map(({ target, anchor }) => `${file}: ${target}#${anchor}`),
  );
  expect(broken).toEqual([]);
});

test('the index lists every page', () => {
  const listed = linksOf('docs/README.md').map(({ target }) => target);
  expect(PAGES.filter((page) => page !== 'docs/README.md' && !listed.includes(page))).toEqual([]);
});

test('every source file that a page names, and every page that the source names, exists', () => {
  const sources = ['shared', 'cli', 'functions', 'infra']
    .flatMap((top) => readdirSync(packagePath(top), { recursive: true }).map((file) => `${top}/${file}`))
    .filter((file) => file.endsWith('.ts'));
  const named = [
    ...ALL.flatMap((file) => read(file).match(/(?<=`)(shared|cli|functions|infra|test|docs)\/[\w./-]+(?=`)/g) ?? []),
    ...[...sources, 'koji-mirror.example.yaml'].flatMap((file) => read(file).match(/\bdocs\/[\w/-]+\.md/g) ?? []),
  ];
  expect(named).toContain('shared/runs/start.ts');
  expect(named.filter((path) => !existsSync(packagePath(path)))).toEqual([]);
});

// The formatter takes these for a table's cell or a quotation, so nothing else would notice them.
test('no page has the marks of a merge conflict', () => {
  expect(ALL.filter((file) => /^(<{7}|\|? ?={7}|(> ?){7})/m.test(read(file)))).toEqual([]);
});
