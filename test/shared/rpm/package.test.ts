import { describe, expect, it } from 'vitest';
import { loadVolume } from '../../../cli/sample/volume.ts';
import { filesOf, RpmPackage } from '../../../shared/rpm/package.ts';
import { HELLO, read, STRICT, tiny } from './read.ts';

const volume = loadVolume();
const described = (spec) => read(tiny(spec), STRICT).package;
const sample = (pattern) => read([...volume].find(([path]) => pattern.test(path))[1]).package;
const latin1 = (text) => Buffer.from(text, 'latin1');

describe("an RPM's description", () => {
  it('holds what rpm -qp shows', () => {
    const hello = read(volume.get(HELLO)).package;
    expect(hello).toMatchObject({
      name: 'hello',
      epoch: null,
      version: '1.1',
      release: '1.demo1',
      arch: 'x86_64',
      kind: 'binary',
      sourcerpm: 'hello-1.1-1.demo1.src.rpm',
      summary: 'Sample package hello',
      description: 'The <hello> sample & nothing else.',
      url: 'https://example.org/?p=hello&v=1',
      license: 'CC0-1.0',
      vendor: null,
      group: 'Unspecified',
      buildhost: 'builder.example.org',
      packager: null,
      buildTimeSeconds: 1797746681,
      installedBytes: 35,
      archiveBytes: 680,
      headerStart: 4504,
      headerEnd: 7205,
      conflicts: [['goodbye', 0, '']],
      obsoletes: [['hi', 2, '0.9']],
      recommends: [['snapshot', 0, '']],
      suggests: [['(hello-doc if base)', 0, '']],
      changelog: [
        {
          timeSeconds: 1767614400,
          author: 'Release Engineering <releng@example.org> - 1.1-1.demo1',
          text: '- First build',
        },
      ],
    });
    expect(hello.provides).toContainEqual(['greeter', 8, '1']);
    expect(hello.requires.slice(0, 4)).toEqual([
      ['/usr/bin/base', 1024, ''],
      ['config(hello)', 268435464, '1.1-1.demo1'],
      ['libgreet++', 12, '2:3.1'],
      ['rpmlib(CompressedFileNames)', 16777226, '3.0.4-1'],
    ]);
    expect([...filesOf(hello)]).toEqual([
      { path: '/etc/hello.conf', kind: 'file' },
      { path: '/usr/bin/hello', kind: 'file' },
      { path: '/usr/share/hello', kind: 'dir' },
      { path: '/usr/share/hello/data', kind: 'file' },
      { path: '/var/log/hello.log', kind: 'ghost' },
    ]);
  });

  it('keeps control characters and UTF-8', () => {
    expect(sample(/snapshot-.*noarch\.rpm$/).changelog[0].text).toBe('- Grüße, 你好\n- Colour code \x1b[1m left in');
    expect(described({ description: '\uFEFFx' }).description).toBe('\uFEFFx');
  });

  it('reads what is not UTF-8 as Latin-1, a whole path at a time', () => {
    const tags = {
      1117: ['strings', ['é', latin1('é'), 'é']],
      1118: ['strings', ['/ü/', latin1('/ö/')]],
    };
    const result = described({ description: latin1('café'), files: ['/a/1', '/a/2', '/b/3'], tags });
    expect(result.description).toBe('café');
    expect([...filesOf(result)].map(({ path }) => path)).toEqual(['/ü/é', '/Ã¼/é', '/ö/Ã©']);
  });

  it('takes the untranslated text', () => {
    expect(described({ tags: { 1004: ['i18n', ['one', 'eins']] } }).summary).toBe('one');
  });

  it('tells an epoch of 0 from none', () => {
    expect([0, null, 2 ** 32 - 1].map((epoch) => described({ epoch }).epoch)).toEqual([0, null, 2 ** 32 - 1]);
  });

  it('tells binary, source and nosrc packages apart, even with no tag that says so', () => {
    const untagged = { 1044: undefined, 1106: undefined };
    expect(described({ arch: 'src' })).toMatchObject({ kind: 'src', arch: 'noarch', sourcerpm: null });
    expect(described({ arch: 'nosrc' }).kind).toBe('nosrc');
    expect(described({ arch: 'src', files: ['tiny.spec'], tags: untagged }).kind).toBe('src');
    expect(described({ files: ['/bin/tiny'], tags: untagged }).kind).toBe('binary');
  });

  it('holds ExcludeArch and ExclusiveArch', () => {
    const tags = { 1059: ['strings', ['s390x', 'i686']], 1061: ['strings', ['x86_64']] };
    expect(described({ tags })).toMatchObject({ excludeArch: ['s390x', 'i686'], exclusiveArch: ['x86_64'] });
  });

  it('prefers the 64-bit sizes', () => {
    const spec = { tags: { 5009: ['int64', [2 ** 40]] }, signatureTags: { 271: ['int64', [2 ** 41]] } };
    expect(described(spec)).toMatchObject({ installedBytes: 2 ** 40, archiveBytes: 2 ** 41 });
  });

  it('keeps the ten newest changelog entries as they are', () => {
    const changelog = Array.from({ length: 12 }, (_, index) => ({ timeSeconds: 7, author: 'A ', text: `- ${index}` }));
    expect(described({ changelog }).changelog).toEqual(changelog.slice(0, 10));
  });

  it('reads whole paths in the old style', () => {
    const files = [
      { path: '/a', kind: 'dir' },
      { path: '/a/b', kind: 'ghost' },
      { path: '/c', kind: 'file' },
    ];
    const tags = { 1027: ['strings', ['/a', '/a/b', '/c']], 1116: undefined, 1117: undefined, 1118: undefined };
    expect([...filesOf(described({ files, tags }))]).toEqual(files);
  });

  it('sorts old-style weak dependencies in after the new', () => {
    const strong = 2 ** 27;
    const tags = {
      5052: ['strings', ['new-supplement']],
      5055: ['strings', ['new-enhance']],
      1156: ['strings', ['a', 'b']],
      1158: ['int32', [strong, 0]],
      1159: ['strings', ['c', 'd']],
      1161: ['int32', [strong, 0]],
    };
    expect(described({ tags })).toMatchObject({
      recommends: [['a', strong, '']],
      suggests: [['b', 0, '']],
      supplements: [
        ['new-supplement', 0, ''],
        ['c', strong, ''],
      ],
      enhances: [
        ['new-enhance', 0, ''],
        ['d', 0, ''],
      ],
    });
  });

  it.each([
    ['has no name', { tags: { 1000: undefined } }],
    ['over the limit of 2^53', { tags: { 5009: ['int64', [2 ** 60]] } }],
    ['does not hold numbers', { tags: { 1003: ['string', ['1']] } }],
    ['requires do not pair up', { requires: ['a', 'b'], tags: { 1048: ['int32', [0]] } }],
    ['differ in length', { files: ['/a', '/b'], tags: { 1030: ['int16', [0]] } }],
    ['a directory that it does not list', { files: ['/a'], tags: { 1116: ['int32', [1]] } }],
    [
      'paths add up to more than',
      { files: Array(3000).fill('/a'), tags: { 1118: ['strings', ['/'.repeat(100_000)]] } },
    ],
  ])('is refused with "%s"', (message, spec) => {
    expect(() => described(spec)).toThrow(message);
  });

  it('does not load from a record whose file columns disagree', () => {
    const record = described({ files: ['/a'] });
    for (const change of [{ dirs: [] }, { names: [] }, { kinds: 'ff' }, { dirIndexes: [] }]) {
      expect(() => RpmPackage.parse({ ...record, files: { ...record.files, ...change } })).toThrow('do not agree');
    }
  });
});
