import * as z from 'zod';
import { Config } from './schema.ts';

export type KeyPath = readonly PropertyKey[];
type Shape = z.core.JSONSchema.JSONSchema;

let root: Shape | undefined;

/** What the schema wants at a path, as JSON Schema; undefined where it knows no such key. */
export function shapeAt(path: KeyPath): Shape | undefined {
  root ??= z.toJSONSchema(Config, { io: 'input' });
  return path.reduce<Shape | undefined>((shape, key) => shape && childOf(shape, key), root);
}

function childOf({ items, properties = {}, additionalProperties }: Shape, key: PropertyKey): Shape | undefined {
  const named = Object.hasOwn(properties, key) ? properties[String(key)] : additionalProperties;
  const child = typeof key === 'number' ? items : named;
  return typeof child === 'object' && !Array.isArray(child) ? child : undefined;
}

/** Such as `tags[0].sigkeys`. */
export function formatPath(path: KeyPath): string {
  return path
    .map((key, index) => (typeof key === 'number' ? `[${key}]` : `${index > 0 ? '.' : ''}${String(key)}`))
    .join('');
}
