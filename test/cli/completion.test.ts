import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { candidatesFor } from '../../cli/completion/candidates.ts';
import { createProgram } from '../../cli/program.ts';
import { runCli, tempDir } from '../support/cli.ts';
import { completionProject } from '../support/completion.ts';
import { nightly } from '../support/compose.ts';

const program = createProgram(() => {});

function offered(...words: string[]) {
  const found = candidatesFor(program, words);
  return typeof found === 'string' ? found : found.map(([word]) => word);
}

test('every command is offered, with its own flags and the common ones', () => {
  expect(offered('')).toEqual([...program.commands.map((command) => command.name()), 'help']);
  for (const command of program.commands) {
    const flags = [...command.options, ...program.options].map(({ long }) => long);
    expect(offered(command.name(), '-').toSorted()).toEqual([...flags, '--help'].sort());
  }
});

test.each([
  ['token ', ['add', 'list', 'revoke', 'help']],
  ['token add ci --exp', ['--expires']],
  ['help com', ['completion', 'compose']],
  ['completion ', ['bash', 'zsh', 'fish']],
  ['compose ', ['nightly']],
  ['compose --event 5 --allow-removals ', ['nightly']],
  ['compose nightly n', []],
  ['sync ', ['demo1', 'demo1-updates']],
  ['ls --tag=demo1-', ['demo1-updates']],
  ['sync --repo ', ['base']],
  ['sync --event ', []],
  ['why ', ['latest-Demo-1']],
  ['--local compose s', ['sync', 'status', 'show', 'serve']],
  ['sync --reuse ', 'directories'],
  ['pull URL ', 'directories'],
  ['init --from-pungi ', 'files'],
  ['unknown ', []],
])('"%s" offers %j', (line, wanted) => {
  const file = join(tempDir(), 'config.yaml');
  const tags = [{ name: 'demo1' }, { name: 'two; words' }, []];
  writeFileSync(file, JSON.stringify({ tags, composes: [nightly()], repos: [{ name: 'base' }] }));
  expect(offered('--config', file, ...line.split(' '))).toEqual(wanted);
});

test('a configuration that cannot be read offers no names', () => {
  expect(offered('compose', '--config', tempDir(), '')).toEqual([]);
});

test('bash runs the script, with words cut as it cuts them', () => {
  const script = `source <(koji-mirror completion bash)
    compopt() { echo "$2"; }
    press() { COMP_WORDS=(koji-mirror "$@") COMP_CWORD=$#; $(complete -p koji-mirror | cut -d' ' -f3) koji-mirror; echo "\${COMPREPLY[*]}"; }
    press sync --dry; press compose --hub http : //host ''; press sync --config = '"other.yaml"' --repo =; press ls --local ''`;
  expect(completionProject().run('bash', '-c', script)).toBe('--dry-run\nnightly\nbase\ndirnames\n\n');
});

test('another shell is refused by name', async () => {
  expect(await runCli(['completion', 'csh'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('bash, zsh, fish'),
  });
});
