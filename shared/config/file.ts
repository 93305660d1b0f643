import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { explainIssue, type Problem, problemsError } from './problems.ts';
import { Config, type ConfigInput } from './schema.ts';
import { readTextFile } from './text.ts';
import { readYaml } from './yaml.ts';

const FILE_KEYS = ['caFile', 'certFile', 'keyFile'] as const;

/** Reads a YAML or JSON file. Overrides win over it, and may supply what it lacks. Throws UsageError. */
export function readConfigFile(path: string, overrides: { koji?: Partial<ConfigInput['koji']> } = {}): Config {
  const source = readYaml(readTextFile(path), path);
  const given = Object.fromEntries(Object.entries(overrides.koji ?? {}).filter(([, value]) => value !== undefined));
  const result = Config.safeParse(withKoji(source.value, given), { reportInput: true });

  const locate = (problem: Problem): Problem =>
    problem.path[0] === 'koji' && Object.hasOwn(given, problem.path[1] ?? '')
      ? { ...problem, message: `${problem.message} (The value is from a flag or profile, not from ${path}.)` }
      : { ...problem, line: source.lineOf(problem.path) };
  const problems = [...source.problems, ...(result.error?.issues ?? []).flatMap(explainIssue).map(locate)];
  if (!result.success || problems.length > 0) throw problemsError(problems, path);

  const { koji } = result.data;
  for (const key of FILE_KEYS) {
    const file = koji[key];
    if (file === undefined || key in given) continue;
    koji[key] = file.startsWith('~/') ? join(homedir(), file.slice(2)) : resolve(dirname(path), file);
  }
  return result.data;
}

/** Checks a configuration given as an object, and fills in the defaults. Throws UsageError. */
export function parseConfig(input: unknown): Config {
  const result = Config.safeParse(input, { reportInput: true });
  if (!result.success) throw problemsError(result.error.issues.flatMap(explainIssue));
  return result.data;
}

function withKoji(input: unknown, given: Record<string, unknown>): unknown {
  if (!isRecord(input)) return input;
  const { koji = {} } = input;
  if (!isRecord(koji)) return input;
  // The file's key belongs to the file's certificate, not to one that replaces it.
  const { keyFile: _, ...withoutKey } = koji;
  return { ...input, koji: { ...('certFile' in given ? withoutKey : koji), ...given } };
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
