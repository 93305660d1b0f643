// What may come next on a command line, going by the commands and flags that the program itself declares.

import type { Argument, Command, Option } from 'commander';
import { latestName } from '../../shared/catalog/names.ts';
import { besideConfig } from '../../shared/config/file.ts';
import { type Outline, readOutline } from '../config-outline.ts';
import { DEFAULT_CONFIG_FILE } from '../flags.ts';

type Choice = readonly [word: string, meaning?: string];

/** Paths are left to the shell. */
export type Candidates = 'files' | 'directories' | Choice[];

/** A name from a file goes onto the command line as it is, so it must mean nothing to a shell. */
const PLAIN_NAME = /^\w[\w.+-]*$/;

const tagsIn = ({ tags, composes }: Outline): string[] => [
  ...tags.map(({ name }) => name),
  ...composes.map(({ tag }) => tag),
];
const composesIn = ({ composes }: Outline): string[] => composes.map(({ name }) => name);
const latestIn = ({ composes }: Outline): string[] =>
  composes.flatMap(({ release, baseProduct }) => (release ? latestName({ release, baseProduct }) : []));

/** By a flag, by a command and its argument, or by the name that the help gives to a value. */
const VALUES: Record<string, 'files' | 'directories' | ((outline: Outline) => string[])> = {
  '<file>': 'files',
  '<dir>': 'directories',
  '<dest>': 'directories',
  '--ostree': 'directories',
  '<tag>': tagsIn,
  'ls <what>': tagsIn,
  'compose <name>': composesIn,
  '--compose': composesIn,
  '<compose-id>': latestIn,
  '<newer-compose-id>': latestIn,
  '--repo': ({ repos }) => repos.map(({ name }) => name),
  '--stack': ({ stack }) => (stack ? [stack.name ?? 'koji-mirror'] : []),
};

/** `words` follow the program's name, and the last is the one being typed. After `--flag=`, only values are given. */
export function candidatesFor(program: Command, words: readonly string[]): Candidates {
  const help = program.createHelp();
  let command = program;
  let configFile = DEFAULT_CONFIG_FILE;
  /** The flag whose value comes next. */
  let pending: Option | undefined;
  let [operands, wantsHelp] = [0, false];
  const options = (): Option[] => [...help.visibleOptions(command), ...(command.parent ? program.options : [])];
  const split = words.flatMap((word) => /^(--[^=]+)=(.*)$/s.exec(word)?.slice(1) ?? word);
  const typed = split.pop() ?? '';
  for (const word of split) {
    const inner = operands === 0 ? command.commands.find((each) => each.name() === word) : undefined;
    if (pending) {
      if (pending.long === '--config') configFile = besideConfig('.', word);
      pending = undefined;
    } else if (word.startsWith('-')) pending = options().find(({ long, required }) => long === word && required);
    else if (inner) command = inner;
    else if (word === 'help' && command.commands.length > 0) wantsHelp = true;
    else operands++;
  }

  const valuesOf = ({ argChoices }: Option | Argument, ...keys: string[]): Candidates => {
    const values = keys.map((key) => VALUES[key]).find(Boolean);
    if (typeof values === 'string') return values;
    return [...new Set(argChoices ?? (values ? namesIn(configFile, values) : []))].map((name) => [name]);
  };
  const next = (): Candidates => {
    if (pending) return valuesOf(pending, pending.long ?? '', /<.*>/.exec(pending.flags)?.[0] ?? '');
    const flags = options().flatMap(({ long, description }): Choice[] => (long ? [[long, description]] : []));
    if (typed.startsWith('-')) return flags;
    if (command.commands.length > 0)
      return operands > 0 ? [] : help.visibleCommands(command).map((each) => [each.name(), each.description()]);
    if (wantsHelp) return [];
    const argument = command.registeredArguments[operands];
    if (!argument) return flags;
    return valuesOf(argument, `${command.name()} <${argument.name()}>`, `<${argument.name()}>`);
  };
  const found = next();
  return typeof found === 'string' ? found : found.filter(([word]) => word.startsWith(typed));
}

function namesIn(configFile: string, pick: (outline: Outline) => string[]): string[] {
  try {
    return pick(readOutline(configFile)).filter((name) => PLAIN_NAME.test(name));
  } catch {
    // There may be no file, and a key press is no time to say what is wrong with one.
    return [];
  }
}
