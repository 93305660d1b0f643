// Turns the schema's complaints into sentences that say what to do.
import type * as z from 'zod';
import { UsageError } from '../runtime/errors.ts';
import { formatPath, type KeyPath, shapeAt } from './shape.ts';

export interface Problem {
  readonly path: KeyPath;
  readonly message: string;
  readonly line?: number;
}

const MAX_PROBLEMS = 100;

const WANTED: Record<string, string> = {
  string: 'text',
  number: 'a whole number with no unit',
  int: 'a whole number with no unit',
  boolean: 'true or false',
  array: 'a list, with "- " before each entry',
};

/** One error for the first problems, a line each. Problems that have a line are in `file`. */
export function problemsError(problems: readonly Problem[], file?: string): UsageError {
  const lines = problems
    .toSorted((a, b) => (a.line ?? 0) - (b.line ?? 0))
    .slice(0, MAX_PROBLEMS)
    .map(({ path, message, line }) =>
      [line === undefined ? '' : `${file}:${line}`, formatPath(path), message].filter(Boolean).join(': '),
    );
  if (problems.length > MAX_PROBLEMS) lines.push('There are more problems. Fix these first.');
  return new UsageError(lines.map((line) => line.replaceAll('\n', '\\n')).join('\n'));
}

/** The issues must come from a parse with `reportInput`. Gives little more than can be shown. */
export function explainIssues(issues: readonly z.core.$ZodIssue[]): Problem[] {
  return issues.slice(0, MAX_PROBLEMS + 1).flatMap(explainIssue);
}

function explainIssue(issue: z.core.$ZodIssue): Problem[] {
  const { path } = issue;
  if (issue.code !== 'unrecognized_keys') return [{ path, message: explainValue(issue) }];
  return issue.keys
    .slice(0, MAX_PROBLEMS + 1)
    .map((key) => ({ path: [...path, key], message: `unknown key. ${suggestKey(key, path)}` }));
}

function explainValue(issue: z.core.$ZodIssue): string {
  const { path, input } = issue;
  if (input === undefined && issue.code !== 'custom') return `missing. ${suggestMissing(path)}`;
  if (input === null) return 'has no value. Give it one, or remove it.';
  switch (issue.code) {
    case 'invalid_type': {
      if (issue.expected === 'string' && typeof input === 'number') return `found the number ${input}. Quote it.`;
      const keys = keysAt(path);
      const wanted = WANTED[issue.expected] ?? `"key: value" pairs${keys.length > 0 ? ` (${keys.join(', ')})` : ''}`;
      return `found ${describeValue(input)}. Write ${wanted}.`;
    }
    case 'invalid_value':
      return `found ${describeValue(input)}. Write one of: ${issue.values.join(', ')}.`;
    case 'invalid_key':
      return issue.issues.map(({ message }) => message).join(' ');
    case 'too_small':
      if (input === '') return 'is empty. Give it a value, or remove it.';
      return typeof input === 'number' ? `${input} is too small. Write ${issue.minimum} or more.` : issue.message;
    case 'too_big':
      return typeof input === 'number' ? `${input} is too large. Write ${issue.maximum} or less.` : issue.message;
    default:
      return issue.message;
  }
}

function describeValue(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'object') return '"key: value" pairs';
  return typeof value === 'string' ? JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value) : `${value}`;
}

function keysAt(path: KeyPath): string[] {
  return Object.keys(shapeAt(path)?.properties ?? {});
}

function suggestMissing(path: KeyPath): string {
  const shape = shapeAt(path);
  if (shape?.required) return `Add it, with the keys ${shape.required.join(', ')}.`;
  if (shape?.enum) return `Add it, as one of: ${shape.enum.join(', ')}.`;
  if (path.length === 2 && path[0] === 'koji') return `Set it, or use --${String(path[1])} or --profile.`;
  return 'Add it.';
}

function suggestKey(key: string, parent: KeyPath): string {
  const known = keysAt(parent);
  const [nearest] = known
    .filter((name) => key.length <= 2 * name.length)
    .map((name) => ({ name, edits: editDistance(key.toLowerCase(), name.toLowerCase()) }))
    .filter(({ name, edits }) => edits <= Math.max(1, name.length / 3))
    .sort((a, b) => a.edits - b.edits);
  if (nearest) return `Did you mean ${nearest.name}?`;
  const section = known.find((name) => [...keysAt([...parent, name]), ...keysAt([...parent, name, 0])].includes(key));
  if (section) return `Did you mean to indent it under ${section}?`;
  return known.length > 0 ? `Remove it, or use one of: ${known.join(', ')}.` : 'Remove it.';
}

/** Insertions, deletions, replacements and swaps of neighbours. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Number.POSITIVE_INFINITY;
  for (let i = 0; i <= a.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const replace = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swap = a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? at(i - 2, j - 2) + 1 : replace;
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, replace, swap));
    }
  }
  return at(a.length, b.length);
}
