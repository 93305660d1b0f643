// Short forms that the configuration file may use. The file's reader expands them, and the editors' schema allows them.
import type * as z from 'zod';

type Shape = z.core.JSONSchema.JSONSchema;

const TRUE_WORDS = ['true', 'yes', 'on'];
const FALSE_WORDS = ['false', 'no', 'off'];

/** In each of the spellings that YAML 1.1 has, such as yes, Yes and YES. */
export const BOOLEAN_WORDS: readonly string[] = [...TRUE_WORDS, ...FALSE_WORDS].flatMap((word) => [
  word,
  word.replace(/^./, (letter) => letter.toUpperCase()),
  word.toUpperCase(),
]);

/** No space, colon or comma, so that a mistyped `name: x` or `a, b` is not taken for a name. */
export const BARE_NAME = /^[^\s:,]+$/;

export function takesBoolean(shape: Shape | undefined): boolean {
  return shape?.type === 'boolean' || (shape?.enum?.includes(true) ?? false);
}

export function booleanOf(word: string): boolean | undefined {
  return BOOLEAN_WORDS.includes(word) ? TRUE_WORDS.includes(word.toLowerCase()) : undefined;
}

/** Whether a section needs nothing but its name, as a tag does. Then the name may stand for it. */
export function needsOnlyName(shape: Shape | undefined): boolean {
  return shape?.required?.join() === 'name';
}

/** A variant may have no settings, so a list of names may stand for a compose's variants. */
export function takesNameList(key: PropertyKey | undefined, shape: Shape | undefined): boolean {
  return key === 'variants' && shape?.type === 'object';
}
