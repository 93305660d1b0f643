import { expect, test } from 'vitest';
import type { IndexedVersion, PackageFile, Source } from '../../../shared/catalog/package-index.ts';
import { newEntries } from '../../../shared/compare/changelog.ts';
import { differencesOf } from '../../../shared/compare/versions.ts';

function build(version: string, ...files: Partial<PackageFile>[]): IndexedVersion {
  const usual = { name: 'foo', version, arch: 'x86_64', sha256: version, sizeBytes: 10, sigkey: 'aa', trees: ['A.x'] };
  return { version, files: (files.length > 0 ? files : [{}]).map((file) => ({ ...usual, ...file })) };
}

function compared(old: IndexedVersion[], current: IndexedVersion[]) {
  const source = (versions: IndexedVersion[]): Source => ({ type: 'package', name: 'foo', module: null, versions });
  return differencesOf(source(old), source(current));
}

test.each([
  ['1.9-1', '1.10-1', ['upgraded 1.9-1 1.10-1 since 1.9-1']],
  ['2-1', '1:1-1', ['upgraded 2-1 1:1-1 since 2-1']],
  ['1:1-1', '9-1', ['downgraded 1:1-1 9-1']],
  ['1-1', '1~rc1-1', ['downgraded 1-1 1~rc1-1']],
  ['1.01-1', '1.1-1', ['changed 1.01-1 1.1-1']],
  ['1-1 2-1', '2-1 1-1', []],
  ['1-1', '1-1 2-1', ['added 2-1 since 1-1']],
  ['1-1 2-1', '2-1', ['removed 1-1']],
  ['1-1 2-1', '2-1 3-1', ['upgraded 1-1 3-1 since 2-1']],
  ['1-1 5-1', '1-2 5-2', ['upgraded 5-1 5-2 since 5-1', 'upgraded 1-1 1-2 since 1-1']],
])('from %s to %s is %j', (old, current, expected) => {
  const [from, to] = [old, current].map((versions) => versions.split(' ').map((version) => build(version)));
  const said = compared(from, to).map(({ difference, changelogOf }) =>
    [
      difference.kind,
      difference.from?.version,
      difference.to?.version,
      changelogOf && `since ${changelogOf[0].version}`,
    ]
      .filter(Boolean)
      .join(' '),
  );
  expect(said).toEqual(expected);
});

test.each([
  ['changed', ['Key bb in place of aa: foo.x86_64.'], build('1-1', { sha256: 'new', sigkey: 'bb' })],
  ['changed', ['Other bytes: foo.x86_64.'], build('1-1', { sha256: 'new' })],
  ['moved', ['Moved from A.x to B.x: foo.x86_64.'], build('1-1', { trees: ['B.x'] })],
  ['moved', ['Now also in B.x: foo.x86_64.'], build('1-1', { trees: ['A.x', 'B.x'] })],
  ['moved', ['Gained: foo.i686.'], build('1-1', {}, { arch: 'i686' })],
  ['moved', ['Gained: sub.x86_64.'], { ...build('1-1', {}, { name: 'sub', version: '3:1-1' }), version: '3:1-1' }],
  ['upgraded', ['Gained: foo.noarch.', 'Lost: foo.x86_64.'], build('2-1', { arch: 'noarch' })],
  ['upgraded', ['Downgraded from 1-1 to 0.5-1: foo.x86_64.'], build('2-1', { version: '0.5-1' })],
])('a package is %s with the notes %j', (kind, notes, to) => {
  expect(compared([build('1-1')], [to]).map(({ difference }) => difference)).toMatchObject([{ kind, notes }]);
});

test.each([
  ['of the same day', 'a1', 'c1 b1 a1', 'c1 b1'],
  ['that repeat an old one', 'a1', 'a1 a1', 'a1'],
  ['dated before an old one', 'b5 a1', 'c3 b5 a1', 'c3'],
  ['from another branch', 'x9 a1', 'c3 b2 a1', 'c3 b2'],
  ['above a corrected one', 'b2 a1', 'c3 b2 z1', 'c3'],
  ['when nothing is shared', 'x5', 'c6 b5 a4', 'c6 b5'],
  ['when there were none', '', 'b2 a1', 'b2 a1'],
  ['when there are none', 'b2 a1', 'b2', ''],
])('new changelog entries are found %s', (_, ...lists) => {
  const [old, current, expected] = lists.map((list) =>
    (list.match(/\w\d/g) ?? []).map((entry) => ({ timeSeconds: Number(entry[1]), author: 'me', text: entry[0] })),
  );
  expect(newEntries(old, current)).toEqual(expected);
});
