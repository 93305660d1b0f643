import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, tempDir } from '../support/cli.ts';
import { KEYS, LATEST, startComposing } from '../support/compose.ts';
import { dnfSystem, installedBy } from '../support/dnf.ts';

test('dnf installs from a pulled tree by file://, and checks signatures with its keys', async () => {
  const { compose, url } = await startComposing({ publicKeys: KEYS });
  await compose();
  const dest = join(tempDir(), 'pulled tree');
  expect(await runCli(['pull', `${url}/${LATEST}/`, dest, '--arch', 'x86_64'])).toMatchObject({ status: 0 });

  const repoFile = readFileSync(join(dest, 'Everything.repo'), 'utf8');
  expect(repoFile).toMatch(/^baseurl=file:.*\nenabled=1\ngpgcheck=1\ngpgkey=file:/m);
  expect(repoFile).not.toContain('http');
  const result = await dnfSystem(repoFile).dnf('install', 'hello', 'snapshot', 'oldkey');
  expect(installedBy(result)).toEqual(
    expect.arrayContaining([
      expect.stringMatching(/^hello-\d/),
      'oldkey-1.0-1.demo1.noarch',
      'snapshot-2.0~rc1^20260105git-1.demo1.noarch',
    ]),
  );
  expect(result.output).toContain('Key imported successfully');
});
