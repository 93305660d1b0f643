// The names and paths in a configuration file, read so loosely that a mistake in one place hides nothing in another.

import * as z from 'zod';
import { isRecord } from '../shared/config/input-files.ts';
import { readTextFile } from '../shared/config/text.ts';
import { readYaml, type YamlSource } from '../shared/config/yaml.ts';

const Text = z.string().min(1).optional().catch(undefined);
const Name = z.string().catch('');

function listOf<T extends z.ZodType>(entry: T): z.ZodCatch<z.ZodArray<T>> {
  return z.array(entry).catch([]);
}

/** What is not a map reads as an empty one. */
function section<T extends z.ZodRawShape>(keys: T): z.ZodType<z.output<z.ZodObject<T>>> {
  return z.preprocess((value) => (isRecord(value) ? value : {}), z.object(keys));
}

function optional<T extends z.ZodType>(schema: T): z.ZodCatch<z.ZodOptional<T>> {
  return schema.optional().catch(undefined);
}

const PEM_FILES = { caFile: Text, certFile: Text, keyFile: Text };
const Lookasides = { lookaside: listOf(Name) };
const Product = optional(z.object({ name: Name, short: z.string(), version: z.string() }));

const Outline = section({
  koji: section({ ...PEM_FILES, topdir: Text, maxConnections: optional(z.int().min(1)) }),
  tags: listOf(section({ name: Name, externalRepos: optional(z.unknown()) })),
  composes: listOf(
    section({
      name: Name,
      tag: Name,
      release: Product,
      baseProduct: Product,
      publicKeys: listOf(Name),
      signing: optional(z.object({ keyFile: Text })),
      variants: z
        .record(z.string(), section({ ...Lookasides, byArch: z.record(z.string(), section(Lookasides)).catch({}) }))
        .catch({}),
    }),
  ),
  repos: listOf(
    section({
      ...PEM_FILES,
      name: Name,
      url: Text,
      fallbackUrls: listOf(z.string()),
      arches: listOf(Name),
      publicKeys: listOf(Name),
      queryFile: Text,
      secret: Text,
    }),
  ),
  relay: section({ ...PEM_FILES, user: Text }),
  stack: optional(z.object({ name: Text, kojiSecret: Text })),
});
export type Outline = z.output<typeof Outline>;

/** Throws UsageError if the file cannot be read, or is not YAML. */
export function readOutline(file: string): Outline & Pick<YamlSource, 'lineOf'> {
  const { value, lineOf } = readYaml(readTextFile(file), file);
  return { ...Outline.parse(value), lineOf };
}
