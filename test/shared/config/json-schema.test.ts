import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { packagePath } from '../../../shared/runtime/package-root.ts';

const schema = JSON.parse(readFileSync(packagePath('dist/koji-mirror.schema.json'), 'utf8'));
const validate = new Ajv({ allowUnionTypes: true }).compile(schema);
const KOJI = 'koji: {hub: "https://a.example.org", topurl: "https://b.example.org"}\n';

test.each([
  readFileSync(packagePath('koji-mirror.example.yaml'), 'utf8'),
  `${KOJI}tags: [{name: 1.10, sigkeys: [12345678]}]`,
  `${KOJI}tags: [{name: a, arches: x86_64}]\nretention:`,
  `${KOJI}tags: [a, {name: b, logs: yes, externalRepos: Off}]`,
  `${KOJI}composes: {name: n, tag: t, arches: i386, type: ci, release: {name: D, short: D, version: 1}, variants: [A, B]}`,
])('an editor accepts what the reader does, case %#', (text) => {
  expect(validate(parse(text)), JSON.stringify(validate.errors)).toBe(true);
});

test.each([
  `${KOJI}tags: [{name: a, sigkey: [b]}]`,
  `${KOJI}retention: {graceDays: 0}`,
  'tags: []',
  `${KOJI}tags: [a b]`,
])('an editor marks a mistake, case %#', (text) => expect(validate(parse(text))).toBe(false));
