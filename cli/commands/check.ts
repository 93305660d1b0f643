import { besideConfig } from '../../shared/config/file.ts';
import type { Config } from '../../shared/config/schema.ts';
import { formatPath } from '../../shared/config/shape.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import { findingsOf, type Place } from '../check/findings.ts';
import { readOutline } from '../config-outline.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';
import { type CommonOptions, configFileOf, kojiFlags, loadConfig } from '../options.ts';
import { counted, printResult } from '../output.ts';

/** `line` is null for what is not at one line of the file. Fields may be added to this, and none may change. */
interface Remark {
  readonly line: number | null;
  readonly message: string;
}

export async function check(options: CommonOptions): Promise<boolean> {
  const file = configFileOf(options);
  if (file === undefined)
    throw new UsageError(`There is no ${DEFAULT_CONFIG_FILE} here. Give --config, or write one with koji-mirror init.`);
  const flags = kojiFlags(options);
  const problems: Remark[] = [];
  const warnings: Remark[] = [];
  const config = unlessRefused(
    () => loadConfig(options),
    (message) => problems.push(...message.split('\n').map((text) => remarkOf(text, file))),
  );
  // What keeps it from being read at all has just been said.
  const outline = unlessRefused(() => readOutline(file));
  const place: Place = options.stack || (!options.local && outline?.stack) ? 'stack' : 'directory';
  if (outline) {
    const koji = { ...outline.koji, ...(flags.certFile && { keyFile: undefined }), ...flags };
    const findings = await findingsOf({ ...outline, koji }, place, (path) => besideConfig(file, path));
    for (const { path, message, isWarning } of findings) {
      const key = formatPath(path);
      const remark = { line: outline.lineOf(path), message: message.startsWith(key) ? message : `${key}: ${message}` };
      (isWarning ? warnings : problems).push(remark);
    }
  }
  for (const remarks of [problems, warnings]) remarks.sort((a, b) => (a.line ?? 0) - (b.line ?? 0));

  const ok = problems.length === 0;
  const lineOf = ({ line, message }: Remark, label = ''): string =>
    `${line === null ? '' : `${file}:${line}: `}${label}${message}`;
  const names = ok && config ? namesIn(config) : undefined;
  const contents = Object.entries(names ?? {}).flatMap(([noun, { length }]) =>
    length > 0 ? counted(length, noun.slice(0, -1)) : [],
  );
  printResult(options.json, { ok, file, for: place, problems, warnings, ...names }, [
    ...problems.map((problem) => lineOf(problem)),
    ...warnings.map((warning) => lineOf(warning, 'warning: ')),
    ok
      ? `${file} is valid for a ${place}: ${contents.join(', ') || 'no tags or composes yet'}.`
      : `${file} has ${counted(problems.length, 'problem')}.`,
    ...(!ok && place === 'stack' && !options.stack
      ? ['It was checked for a stack, since it has a stack section. For a directory, add --local DIR.']
      : []),
  ]);
  return ok;
}

function unlessRefused<T>(read: () => T, refused?: (message: string) => void): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    refused?.(error.message);
    return undefined;
  }
}

/** From a line of the error that every command gives for this file. */
function remarkOf(text: string, file: string): Remark {
  const [, line, message = text] = (text.startsWith(file) && /^:(\d+): (.*)$/s.exec(text.slice(file.length))) || [];
  return { line: line === undefined ? null : Number(line), message };
}

function namesIn({ tags, composes, repos }: Config): Record<'tags' | 'composes' | 'repos', string[]> {
  const names = (entries: readonly { name: string }[]): string[] => entries.map(({ name }) => name);
  return { tags: names(tags), composes: names(composes), repos: names(repos) };
}
