import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import * as z from 'zod';
import { readConfigFile } from '../../../shared/config/file.ts';
import { Config } from '../../../shared/config/schema.ts';

const page = readFileSync('docs/reference/configuration.md', 'utf8').replace(/ +\|/g, ' |');

function keysOf(shape, path = []) {
  const inner = [shape.items, shape.additionalProperties].filter(Boolean).flatMap((child) => keysOf(child, path));
  const own = Object.entries(shape.properties ?? {}).flatMap(([key, child]) => [
    { path: [...path, key], shape: child },
    ...keysOf(child, [...path, key]),
  ]);
  return [...own, ...inner];
}
const keys = keysOf(z.toJSONSchema(Config, { io: 'input' }));

test('every key describes itself and its default', () => {
  expect(keys.map(({ path }) => path.join('.'))).toContain('composes.release.version');
  expect(keys.filter(({ shape }) => !/Default: |Required/.test(shape.description))).toEqual([]);
});

test('the manual lists every key in its section, with any numeric default', () => {
  for (const { path, shape } of keys) {
    const [section, ...rest] = path;
    const text = page.split(/^## /m).find((part) => part.startsWith(`${section}\n`));
    const defaultCell = typeof shape.default === 'number' ? ` ${shape.default} |` : '';
    expect(text).toContain(rest.length > 0 ? `| \`${rest.join('.')}\` |${defaultCell}` : section);
  }
});

test("the manual's examples are valid", () => {
  const dir = mkdtempSync(join(tmpdir(), 'config-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const koji = { hub: 'https://koji.example.org/kojihub', topurl: 'https://files.example.org' };
  const examples = [...page.matchAll(/```yaml\n(.*?)```/gs)];
  expect(examples).not.toHaveLength(0);
  for (const [, yaml] of examples) {
    writeFileSync(join(dir, 'c.yaml'), yaml);
    expect(() => readConfigFile(join(dir, 'c.yaml'), /^koji:/m.test(yaml) ? {} : { koji })).not.toThrow();
  }
});

test('the example file is valid', () => {
  expect(readConfigFile('koji-mirror.example.yaml').tags).toEqual([
    { name: 'demo1-updates', sigkeys: ['2c1b0137', 'c34e90cf'], arches: ['x86_64', 'aarch64'] },
  ]);
});
