import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { messageOf, UsageError } from '../runtime/errors.ts';
import { isRecord, withInputFiles } from './input-files.ts';
import { explainIssues, type Problem, problemsError } from './problems.ts';
import { isKeyUrl } from './public-keys.ts';
import { isDirectory, REPO_FILE_KEYS } from './repos.ts';
import { Config, type ConfigInput } from './schema.ts';
import { formatPath } from './shape.ts';
import { readTextFile } from './text.ts';
import { readYaml } from './yaml.ts';

const FILE_KEYS = ['caFile', 'certFile', 'keyFile'] as const;
/** A key file counts each time that it is named. */
const MAX_KEY_CHARACTERS = 16_000_000;

/** Reads a YAML or JSON file. Overrides win over it, and may supply what it lacks. Throws UsageError. */
export function readConfigFile(path: string, overrides: { koji?: Partial<ConfigInput['koji']> } = {}): Config {
  const source = readYaml(readTextFile(path), path);
  const given = Object.fromEntries(Object.entries(overrides.koji ?? {}).filter(([, value]) => value !== undefined));
  const keyProblems = inlineKeyFiles(source.value, (file) => readTextFile(besideConfig(path, file)));
  const inputs = withInputFiles(source.value, (file) => besideConfig(path, file));
  const result = Config.safeParse(withKoji(inputs.value, given), { reportInput: true });

  const locate = (problem: Problem): Problem =>
    problem.path[0] === 'koji' && Object.hasOwn(given, problem.path[1] ?? '')
      ? { ...problem, message: `${problem.message} (The value is from a flag or profile, not from ${path}.)` }
      : { ...problem, line: source.lineOf(problem.path) };
  const explained = explainIssues(result.error?.issues ?? []);
  const unread = new Set(keyProblems.map(({ path }) => formatPath(path)));
  const others = explained.filter(({ path }) => !unread.has(formatPath(path)));
  const problems = [...source.problems, ...[...keyProblems, ...inputs.problems, ...others].map(locate)];
  if (!result.success || problems.length > 0) throw problemsError(problems, path);

  const { koji, relay } = result.data;
  for (const key of FILE_KEYS) {
    if (relay?.[key] !== undefined) relay[key] = besideConfig(path, relay[key]);
    const file = koji[key];
    if (file === undefined || key in given) continue;
    koji[key] = besideConfig(path, file);
  }
  if (koji.topdir !== undefined && !('topdir' in given)) koji.topdir = besideConfig(path, koji.topdir);
  for (const { signing } of result.data.composes)
    if (signing?.keyFile !== undefined) signing.keyFile = besideConfig(path, signing.keyFile);
  for (const repo of result.data.repos) {
    const placed = (address: string): string => (isDirectory(address) ? besideConfig(path, address) : address);
    if (repo.url !== undefined) repo.url = placed(repo.url);
    repo.fallbackUrls = repo.fallbackUrls.map(placed);
    for (const key of REPO_FILE_KEYS) if (repo[key] !== undefined) repo[key] = besideConfig(path, repo[key]);
  }
  return result.data;
}

/** Checks a configuration given as an object, and fills in the defaults. Throws UsageError. */
export function parseConfig(input: unknown): Config {
  const { value, problems } = withInputFiles(input, resolve);
  if (problems.length > 0) throw problemsError(problems);
  const result = Config.safeParse(value, { reportInput: true });
  if (!result.success) throw problemsError(explainIssues(result.error.issues));
  return result.data;
}

/** Where a path that a configuration file names is. */
export function besideConfig(configPath: string, file: string): string {
  return file.startsWith('~/') ? join(homedir(), file.slice(2)) : resolve(dirname(configPath), file);
}

/** Puts the text of each public key file in the place of its path. Gives the files that cannot be read. */
function inlineKeyFiles(input: unknown, read: (file: string) => string): Problem[] {
  const owners = ['composes', 'repos'].flatMap((section) => {
    const entries: unknown[] = isRecord(input) && Array.isArray(input[section]) ? input[section] : [];
    return entries.map((entry, position) => ({ entry, at: [section, position] }));
  });
  let characters = 0;
  return owners.flatMap(({ entry, at }) => {
    const keys: unknown[] = isRecord(entry) && Array.isArray(entry.publicKeys) ? entry.publicKeys : [];
    return keys.flatMap((key, index) => {
      if (typeof key !== 'string' || key.includes('\n') || isKeyUrl(key)) return [];
      try {
        if (characters > MAX_KEY_CHARACTERS) {
          throw new UsageError(`the key files before this one have over ${MAX_KEY_CHARACTERS} characters. Name fewer.`);
        }
        const text = read(key);
        characters += text.length;
        keys[index] = text;
        return [];
      } catch (error) {
        return [{ path: [...at, 'publicKeys', index], message: messageOf(error) }];
      }
    });
  });
}

function withKoji(input: unknown, given: Record<string, unknown>): unknown {
  if (!isRecord(input)) return input;
  const { koji = {} } = input;
  if (!isRecord(koji)) return input;
  // The file's key belongs to the file's certificate, not to one that replaces it.
  const { keyFile: _, ...withoutKey } = koji;
  return { ...input, koji: { ...('certFile' in given ? withoutKey : koji), ...given } };
}
