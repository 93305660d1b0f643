import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseConfig, readConfigFile } from '../../../shared/config/file.ts';
import { UsageError } from '../../../shared/runtime/errors.ts';

const dir = mkdtempSync(join(tmpdir(), 'config-'));
const path = join(dir, 'c.yaml');
afterAll(() => rmSync(dir, { recursive: true }));

const koji = { hub: 'https://koji.example.org/kojihub', topurl: 'https://files.example.org' };
const KOJI = `koji: ${JSON.stringify(koji)}\n`;
const example = readFileSync('koji-mirror.example.yaml', 'utf8').replace('Demo Linux', 'Démo 🐧');
const compose = (more) =>
  `${KOJI}composes:\n- {name: n, tag: t, arches: x86_64, type: ci, release: {name: D, short: D, version: 9.20}, ${more}}`;

function read(content, overrides) {
  writeFileSync(path, content);
  return readConfigFile(path, overrides);
}

function problems(content, overrides) {
  try {
    read(content, overrides);
  } catch (error) {
    expect(error).toBeInstanceOf(UsageError);
    return error.message.replaceAll(`${dir}/`, '');
  }
  throw new Error('The file was accepted.');
}

describe('a good file', () => {
  test('gets the defaults, and loses trailing slashes', () => {
    expect(read(`koji:\n  hub: ${koji.hub}/\n  topurl: ${koji.topurl}//\n`)).toStrictEqual({
      koji: { ...koji, maxConnections: 16, redirectHosts: [], externalHosts: [] },
      tags: [],
      repos: [],
      watch: { signingAlarmMinutes: 240 },
      gateway: { publicRead: false, publicFetch: false },
      stack: {
        name: 'koji-mirror',
        logDays: 30,
        monitoring: 'basic',
        dashboard: true,
        noProxy: [],
        alarmEmails: [],
        previousKmsKeyArns: [],
      },
      composes: [],
      retention: { idleDays: 14, composeDays: 30, graceDays: 7 },
    });
  });

  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each([
    ['a BOM', `\ufeff${example}`],
    ['CRLF', example.replaceAll('\n', '\r\n')],
    ['CR', example.replaceAll('\n', '\r')],
    ['UTF-16LE', utf16(example)],
    ['UTF-16BE', utf16(example).swap16()],
    ['UTF-16LE and a BOM', utf16(`\ufeff${example}`)],
    ['UTF-16BE and a BOM', utf16(`\ufeff${example}`).swap16()],
    ['document markers', `---\n${example}...\n`],
    ['JSON', JSON.stringify(parse(example))],
    ['JSON indented by tabs', JSON.stringify(parse(example), null, '\t')],
  ])('reads the same with %s', (_, content) => {
    expect(read(content)).toEqual(parseConfig(parse(example)));
  });

  test.each(['12345678', '01234567', '1234e567', '00000000', '0e000000', '0b010101'])('keeps the sigkey %s', (key) => {
    for (const typed of [key, `"${key}"`, `0x${key}`, `99999999${key}`]) {
      expect(read(`${KOJI}tags: [{name: t, sigkeys: [${typed}]}]`).tags[0].sigkeys).toEqual([key]);
    }
    const json = `{"koji":${JSON.stringify(koji)},"tags":[{"name":1.10,"sigkeys":[${key}]}]}`;
    expect(read(json).tags).toEqual([{ name: '1.10', sigkeys: [key] }]);
  });

  test.each(['1.10', 'no', 'true', '010', '2026-01-02', '.inf'])('keeps the tag name %s', (name) => {
    expect(read(`${KOJI}tags:\n- name: ${name}`).tags[0].name).toBe(name);
    expect(read(`%YAML 1.1\n---\n${KOJI}tags:\n- name: ${name}`).tags[0].name).toBe(name);
  });

  test('keeps a version and a group name that look like numbers', () => {
    const [{ release, variants }] = read(compose('variants: {Base: {groups: 1.10}}')).composes;
    expect([release.version, variants.Base.groups]).toEqual(['9.20', ['1.10']]);
  });

  test('reads a number as decimal, quoted or not', () => {
    expect(read(`${KOJI}retention: {idleDays: "3", graceDays: 010}`).retention).toMatchObject({
      idleDays: 3,
      graceDays: 10,
    });
  });

  test('reads 7.0 as 7', () => {
    expect(read(`${KOJI}retention: {idleDays: 7.0}`).retention.idleDays).toBe(7);
  });

  test('may have a no-break space in quotes or a comment', () => {
    const [{ release }] = read(compose('').replace('name: D', 'name: "D\u00a0E"').concat(' #\u00a0')).composes;
    expect(release.name).toBe('D\u00a0E');
  });

  test('takes a single value as a list, and an empty section as its defaults', () => {
    expect(read(`${KOJI}tags: {name: t, sigkeys: 01234567}`).tags).toEqual([{ name: 't', sigkeys: ['01234567'] }]);
    expect(read(`${KOJI}tags:\ncomposes:\nretention:\n`)).toEqual(read(KOJI));
  });

  test('may give a tag or a variant by its name alone', () => {
    expect(read(`${KOJI}tags: [a, 1.10, no, {name: b}]`).tags).toEqual(
      ['a', '1.10', 'no', 'b'].map((name) => ({ name, sigkeys: [] })),
    );
    expect(read(`${KOJI}tags: a`).tags).toEqual([{ name: 'a', sigkeys: [] }]);
    expect(read(compose('variants: [A, B]'))).toEqual(read(compose('variants: {A: {}, B: {}}')));
  });

  test.each([
    ...['yes', 'Yes', 'ON', '"true"'].map((word) => [word, true]),
    ...['no', 'NO', 'off', '"false"'].map((word) => [word, false]),
  ])('may write %s for %s', (word, value) => {
    const [tag] = read(`${KOJI}tags: [{name: yes, logs: ${word}, externalRepos: ${word}}]`).tags;
    expect(tag).toMatchObject({ name: 'yes', logs: value, externalRepos: value });
  });

  test('follows aliases and merges', () => {
    const tags = '- &a {name: a, sigkeys: &k [01234567]}\n- {name: b, <<: *a}\n- {name: c, sigkeys: *k}';
    expect(read(`${KOJI}tags:\n${tags}`).tags).toEqual(
      ['a', 'b', 'c'].map((name) => ({ name, sigkeys: ['01234567'] })),
    );
  });

  test.each(['rate(1 day)', 'rate(15 minutes)', 'cron(0/15 3 ? * MON-FRI *)'])('may have the trigger %s', (trigger) => {
    expect(read(compose(`trigger: "${trigger}"`)).composes[0].trigger).toBe(trigger);
  });

  test('names PEM files relative to itself', () => {
    const config = read('koji: {caFile: ca.pem, certFile: ~/me.pem, keyFile: /k.pem}', { koji });
    expect(config.koji).toMatchObject({
      caFile: join(dir, 'ca.pem'),
      certFile: join(homedir(), 'me.pem'),
      keyFile: '/k.pem',
    });
  });

  test('gives a value that survives JSON and another parse', () => {
    const config = read(example.replace('[2c1b0137', '[unsigned, 0x2C1B0137'));
    expect(parseConfig(JSON.parse(JSON.stringify(config)))).toStrictEqual(config);
  });
});

describe('overrides', () => {
  test('win over the file, unless undefined', () => {
    const config = read(KOJI, { koji: { hub: 'http://other.example.org/', topurl: undefined } });
    expect(config.koji).toMatchObject({ hub: 'http://other.example.org', topurl: koji.topurl });
  });

  test.each(['', '# nothing\n', 'tags: []'])('supply what the file %j lacks', (content) => {
    expect(read(content, { koji }).koji).toMatchObject(koji);
  });

  test("do not pair their certificate with the file's key", () => {
    const config = read('koji: {certFile: a.pem, keyFile: a.key}', { koji: { ...koji, certFile: 'b.pem' } });
    expect([config.koji.certFile, config.koji.keyFile]).toEqual(['b.pem', undefined]);
  });

  test('are not blamed on a line of the file', () => {
    expect(problems(KOJI, { koji: { hub: 'koji' } })).toMatch(/^koji\.hub: "koji" is not .* from a flag or profile/);
  });
});

describe('a bad file', () => {
  test('has every problem listed, in the order of its lines', () => {
    const content = `retention:\n  graceDays: 0\n${KOJI}tags:\n- name: a\n  sigkey: 2c1b0137\n  name: b\n- arches: x86_64\n`;
    expect(problems(content).split('\n')).toEqual([
      'c.yaml:2: retention.graceDays: 0 is too small. Write 1 or more.',
      'c.yaml:6: tags[0].sigkey: unknown key. Did you mean sigkeys?',
      'c.yaml:7: tags[0].name: already set on line 5. Keep one of the two.',
      'c.yaml:8: tags[1].name: missing. Add it.',
    ]);
  });

  const bomb = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join('\n');
  test.each([
    ['', ':1: koji.hub: missing. Set it, or use --hub or --profile.'],
    ['hello', ':1: found "hello". Write "key: value" pairs (koji, tags'],
    ['koji:\nhub: x', ':2: hub: unknown key. Did you mean to indent it under koji?'],
    ['koji:\n  hbu: x', ':2: koji.hbu: unknown key. Did you mean hub?'],
    ['koji:\n  hub:', ':2: koji.hub: has no value'],
    [`${KOJI}stack: {bucket: "s3://kept"}`, 'stack.bucket: "s3://kept" is not a bucket\'s name'],
    [`${KOJI}stack: {table: "arn:aws:dynamodb:x:1:table/t"}`, "is not a table's name, without arn:"],
    [`${KOJI}stack: {kmsKeyArn: "arn:aws:kms:eu-west-1:111122223333:alias/k"}`, 'An alias will not do'],
    [`${KOJI}stack: {previousKmsKeyArns: "arn:aws:kms:eu-west-1:111122223333:key/1234"}`, "is not a KMS key's ARN"],
    ['koji:\n  hub: ftp://example.org', ':2: koji.hub: "ftp://example.org" is not an http or https URL'],
    ['koji:\n  hub: https://example.org/?a', 'has a query'],
    ['koji:\n  hub: https://me:pw@example.org', ':2: koji.hub: the URL holds a user name or password'],
    ['koji:\n  redirectHosts: https://example.org', 'is not a host name'],
    ['{\n  // note\n  "tags": []\n}', ':2: "//" is not YAML or JSON'],
    [`\`\`\`yaml\n${KOJI}`, ':1: "```" is not YAML or JSON'],
    ['koji:\n\thub: x', ':2: this line is indented with a tab'],
    ['koji:\u00a0{}', ':1: this line has an invisible character (U+00A0)'],
    [`${KOJI}__proto__: {}`, ':2: __proto__: unknown key'],
    [`${KOJI}retention: {idle_days: 1}`, 'Did you mean idleDays?'],
    [`${KOJI}retention: {idleDays: 2w}`, 'found "2w". Write a whole number'],
    [`${KOJI}retention: {idleDays: 1.000}`, 'found "1.000". Write a whole number'],
    [`${KOJI}tags:\n- name: a\n  sigkeys:\n`, ':4: tags[0].sigkeys: has no value'],
    [`${KOJI}tags:\n- name: a\n  sigkeys:\n  - 2c1b0137\n  - 123`, ':6: tags[0].sigkeys[1]: "123" is not a sigkey'],
    [`${KOJI}tags:\n- name: a\n  arches: []`, ':4: tags[0].arches: the list is empty'],
    [`${KOJI}tags:\n- name: a\n  arches: x86_64, s390x`, ':4: tags[0].arches[0]: "x86_64, s390x" is not an arch'],
    [`${KOJI}tags:\n- name: a\n- name: a`, ':4: tags[1].name: "a" is listed twice'],
    [`${KOJI}tags:\n- name: “a”`, ':3: tags[0].name: "“a”" is not a tag name'],
    [`${KOJI}tags: [a`, ':2: not valid YAML'],
    [`${KOJI}---\ntags: []`, ':2: a second YAML document'],
    [`${KOJI}tags: *none`, 'no anchor &none comes before it'],
    ...['*-devel', '*', '*.i686', '@core', '%name', '!foo', 'python[23]-*', '[a-c]*'].map((glob) => [
      compose(`variants: {A: {packages: [hello, ${glob}]}}`),
      `:3: YAML does not read ${glob} as text. Put it in quotes: "${glob}".`,
    ]),
    [`${KOJI}tags:\n- name: a\n  types:\n  - *-devel\n`, ':5: YAML does not read *-devel as text'],
    [`${KOJI}tags:\n- name a`, ':3: tags[0]: found "name a". Write "key: value" pairs'],
    [compose('variants: [A,\n    b/c]'), ':4: composes[0].variants.b/c'],
    [`${KOJI}"a\\nb": 1`, ':2: a\\nb: unknown key'],
    [`${KOJI}tags: a,b`, 'found "a,b". Write "key: value" pairs'],
    [`${KOJI}tags: [{name: a, logs: maybe}]`, 'found "maybe". Write true or false'],
    [`${KOJI}tags: &a [*a]`, ':2: the file expands to over'],
    [`${KOJI}retention: &a {<<: *a}`, ':2: "<<" cannot merge this'],
    [`a0: &a0 x\n${bomb}`, 'aliases are used over 1000 times'],
    [compose('trigger: "cron(0 3 * * *)"'), 'is not a trigger'],
    [compose('trigger: rate(1 days)'), 'is not a trigger'],
    [compose('trigger: "cron(0 3 * * * *)"'), 'EventBridge wants ?'],
    [compose('variants: {../x: {}}'), '"../x" is not a variant name'],
    [compose('variants: {}'), 'there is no variant'],
    [compose('').replace('ci', 'daily'), 'found "daily". Write one of: production, nightly'],
    [Buffer.from(`${KOJI}\n# café\n`, 'latin1'), ':3: this line is not valid UTF-8 text'],
    [Buffer.from(`${KOJI}# a`, 'utf16le').subarray(0, -1), ':2: this line is not valid UTF-16LE text'],
    [`${KOJI}\0\0`, ':2: this line is not valid UTF-8 text'],
  ])('is explained, case %#', (content, message) => {
    expect(problems(content)).toContain(message);
  });

  test('is named when it is missing or a directory', () => {
    expect(() => readConfigFile(join(dir, 'no.yaml'))).toThrow(/no\.yaml: there is no such file/);
    expect(() => readConfigFile(dir)).toThrow(/this is a directory/);
  });

  test('gets a located error, never a crash, however it was damaged', () => {
    const piece = fc.constantFrom(...'[]{}:,-?&*!|>"\'#%\n\t ', '<<: ', '!!set ', '!!omap ', '!!binary ', '~', '');
    const edits = fc.array(fc.tuple(fc.nat(example.length), fc.nat(12), piece), { minLength: 1, maxLength: 3 });
    const property = fc.property(edits, (list) => {
      const text = list.reduce((old, [at, cut, put]) => old.slice(0, at) + put + old.slice(at + cut), example);
      expect(problems(`${text}\nsurplus: 1\n`)).toMatch(/^c\.yaml:\d+: /);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

test('an object gets the same messages without lines', () => {
  expect(() => parseConfig({ koji, tgas: [] })).toThrow(/^tgas: unknown key. Did you mean tags\?$/);
  expect(() => parseConfig({ koji, tags: [{ name: 1.1 }] })).toThrow('tags[0].name: found the number 1.1. Quote it.');
  expect(() => parseConfig(undefined)).toThrow(UsageError);
});
