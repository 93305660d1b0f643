import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createProgram } from '../../cli/program.ts';
import { packagePath } from '../../shared/runtime/package-root.ts';

const manual = readFileSync(packagePath('docs/reference/commands.md'), 'utf8');
const { commands, options: common } = createProgram(() => {});

test.each(commands.map((command) => [command.name(), command]))(
  '%s has an example, and is in the manual',
  (name, command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    const example = /Example:\n {2}koji-mirror (.*)/.exec(help)?.[1].split(' ') ?? [];
    const flags = [...command.options, ...common].map((option) => option.long);

    expect(example[0]).toBe(name);
    expect(example.filter((word) => word.startsWith('--') && !flags.includes(word))).toEqual([]);
    expect(manual).toMatch(new RegExp(`^## .*\\b${name}\\b`, 'm'));
    expect(command.options.map((option) => option.long).filter((flag) => !manual.includes(flag))).toEqual([]);
  },
);
