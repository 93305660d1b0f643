import * as z from 'zod';

/** The version of everything stored: table records, indexes and queued jobs. */
export const FORMAT_VERSION = 1;

/** Parses something this program stored, refusing by name what a later release wrote. */
export function parseStored<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const version = typeof value === 'object' && value !== null && 'v' in value ? value.v : undefined;
  if (typeof version === 'number' && version > FORMAT_VERSION) {
    throw new Error(
      `${what} has format version ${version}, and this release reads ${FORMAT_VERSION}. Upgrade koji-mirror.`,
    );
  }
  const result = schema.safeParse(value);
  if (!result.success) throw new Error(`${what} is damaged: ${z.prettifyError(result.error)}`);
  return result.data;
}
