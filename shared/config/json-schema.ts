import * as z from 'zod';
import { Config } from './schema.ts';
import { BARE_NAME, BOOLEAN_WORDS, needsOnlyName, takesBoolean, takesNameList } from './shorthands.ts';

type Shape = z.core.JSONSchema.JSONSchema;

/** The configuration's JSON Schema for editors, widened to what the file's reader takes. */
export function editorSchema(): Shape {
  return { ...widen(z.toJSONSchema(Config, { io: 'input', target: 'draft-7' })), title: 'koji-mirror.yaml' };
}

function widen(shape: Shape, key?: string): Shape {
  const name = { type: ['string', 'number'], pattern: BARE_NAME.source };
  const shorthand =
    (takesBoolean(shape) && { enum: BOOLEAN_WORDS }) ||
    (needsOnlyName(shape) && name) ||
    (takesNameList(key, shape) && { type: 'array', items: name });
  return shorthand
    ? ({ description: shape.description, anyOf: [widenParts(shape), shorthand] } as Shape)
    : widenParts(shape);
}

function widenParts(shape: Shape): Shape {
  const { items, properties, additionalProperties, pattern, description, ...rest } = shape;
  const inner = (child: unknown, key?: string): Shape => widen(child as Shape, key);
  // An editor sees the sigkey 12345678 and the version 9.20 as numbers. Its patterns may lack Unicode classes.
  if (shape.type === 'string' && !shape.enum) {
    return {
      ...rest,
      description,
      type: ['string', 'number'],
      pattern: pattern?.includes('\\p') ? undefined : pattern,
    } as Shape;
  }
  if (shape.type === 'array') return { description, anyOf: [{ ...rest, items: inner(items) }, inner(items)] };
  if (shape.type !== 'object') return shape;
  return {
    ...rest,
    description,
    // An empty section means its defaults.
    type: shape.required?.length ? 'object' : ['object', 'null'],
    properties:
      properties && Object.fromEntries(Object.entries(properties).map(([key, child]) => [key, inner(child, key)])),
    additionalProperties: typeof additionalProperties === 'object' ? inner(additionalProperties) : additionalProperties,
  } as Shape;
}
