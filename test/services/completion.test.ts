import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMPLETIONS, completionProject } from '../support/completion.ts';

/** Types each line into an interactive shell on a terminal, presses Tab, and has the shell save what the line became. */
const TYPIST = `zmodload zsh/zpty
shell=$1 setup=$2; shift 2
zpty shell "$shell"
zpty -w shell "$setup; echo READY\\$((1+1))"
zpty -r shell seen '*READY2*'
for line in "$@"; do
  zpty -w shell "koji-mirror $line"$'\\t\\C-a''echo >>typed '$'\\C-e''; echo DONE$((1+1))'
  zpty -r shell seen '*DONE2*'
done
zpty -d shell
cat typed`;

const wanted = Object.values(COMPLETIONS).map((line) => `koji-mirror ${line}`);
const ZSH = 'bindkey -e; autoload -U compinit';

test.each([
  ['bash --norc -i', 'source <(koji-mirror completion bash)'],
  ['zsh -f -i', `${ZSH}; compinit -u -D; source <(koji-mirror completion zsh)`],
  ['zsh -f -i', `koji-mirror completion zsh >bin/_koji-mirror; fpath+=($PWD/bin); ${ZSH}; compinit -u -D`],
])('Tab completes in %s after: %s', (shell, setup) => {
  const { cwd, run } = completionProject();
  writeFileSync(join(cwd, 'typist'), TYPIST);
  const typed = run('zsh', '-f', 'typist', shell, setup, ...Object.keys(COMPLETIONS));
  expect(typed.replace(/\/$/gm, '').trimEnd().split('\n')).toEqual(wanted);
});

test('Tab completes in fish', () => {
  const script = `koji-mirror completion fish | source
    for line in $argv; echo (complete -C "koji-mirror $line" | string split -f1 \\t); end`;
  const lines = Object.keys(COMPLETIONS);
  const offered = completionProject()
    .run('fish', '--no-config', '-c', script, '--', ...lines)
    .split('\n');
  const typed = lines.map((line, at) => `koji-mirror ${line.replace(/\S*$/, (word) => offered[at] || word)}`);
  expect(typed.map((line) => line.replace(/\/$/, ''))).toEqual(wanted);
});
