import * as z from 'zod';
import { KojiFault } from '../../shared/koji/errors.ts';
import type { Koji } from './rows.ts';

export type Method = (koji: Koji, params: readonly unknown[]) => unknown;

export const nameOrId = z.union([z.string(), z.number()]);
export const maybeInt = z.number().nullish();
export const maybeText = z.string().nullish();
export const no = z.boolean().default(false);
export const yes = z.boolean().default(true);
/** Holds the place of a parameter that Koji has. Ignoring its value would give a wrong answer. */
export const unsupported = z.null('the sample hub does not implement this parameter').optional();

const Keywords = z.looseObject({ __starstar: z.literal(true) });

/** A hub method. `signature` lists its parameters in Koji's order; callers give them by position or by keyword. */
export function method<Signature extends z.ZodRawShape>(
  signature: Signature,
  answer: (koji: Koji, args: z.output<z.ZodObject<Signature>>) => unknown,
): Method {
  const names = Object.keys(signature);
  const Args = z.strictObject(signature);
  return (koji, params) => {
    const { __starstar, ...keywords } = Keywords.safeParse(params.at(-1)).data ?? {};
    const positional = (__starstar ? params.slice(0, -1) : params).map((value, at) => [names[at] ?? at, value]);
    const args = Args.safeParse({ ...Object.fromEntries(positional), ...keywords });
    if (!args.success) throw new KojiFault(1019, z.prettifyError(args.error));
    return answer(koji, args.data);
  };
}

/** Raises Koji's GenericError. */
export function fail(message: string): never {
  throw new KojiFault(1000, message);
}

/** A name or id as Python quotes it in a fault. */
export function repr(value: string | number): string {
  return typeof value === 'string' ? `'${value}'` : String(value);
}

/** Whether a value passes a filter that may be absent, one value or a list. */
export function matches<Value>(filter: Value | Value[] | null | undefined, value: Value): boolean {
  return filter == null || (Array.isArray(filter) ? filter.includes(value) : filter === value);
}
