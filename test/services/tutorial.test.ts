// Types the README's and the tutorial's commands into bash, from a checkout with nothing installed.
import { spawn } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { freshCheckout, USER_ENV } from '../support/checkout.ts';
import { tempDir } from '../support/cli.ts';

const WAIT = { timeout: 400_000, interval: 100 };

/** Each `sh` block of a page, with the lines of the `text` block that shows its output. */
function stepsOf(page: string) {
  const steps = [];
  for (const [, kind, body] of readFileSync(packagePath(page), 'utf8').matchAll(/^```(\w*)\n(.*?)^```/gms)) {
    if (kind === 'sh') steps.push({ commands: body, shown: [] });
    else steps.at(-1).shown = body.trimEnd().split('\n');
  }
  return steps;
}

/** A shell that stays open, and ends at the first command that fails. */
function terminal(cwd: string, env: NodeJS.ProcessEnv) {
  const shell = spawn('bash', ['-e'], { cwd, env, detached: true });
  let output = '';
  for (const stream of [shell.stdout, shell.stderr]) stream.on('data', (text) => (output += text));
  onTestFinished(() => {
    try {
      process.kill(-shell.pid, 'SIGKILL');
    } catch {
      // A failed command has ended it, with nothing in the background.
    }
  });
  return async (commands: string, until = 'PROMPT') => {
    output = '';
    shell.stdin.write(`{\n${commands}} </dev/null\necho PROMPT\n`);
    await expect.poll(() => output.includes(until) || shell.exitCode !== null, WAIT).toBe(true);
    expect(shell.exitCode, `${commands}\n${output}`).toBe(null);
    return output;
  };
}

test('the README leads to dnf install, and the tutorial to dnf upgrade, as typed', async () => {
  const [checkout, prefix, bin] = [await freshCheckout(), tempDir(), tempDir()];
  // Debian's rpm keeps its database under the home folder.
  const asRoot = process.getuid() === 0 ? '' : 'unshare --map-root-user';
  writeFileSync(join(bin, 'sudo'), `#!/bin/sh\nHOME=${tempDir()} exec ${asRoot} "$@"\n`, { mode: 0o755 });
  const env = {
    ...USER_ENV,
    PATH: [join(prefix, 'bin'), bin, process.env.PATH].join(':'),
    npm_config_prefix: prefix,
    npm_config_prefer_offline: 'true',
    no_proxy: '127.0.0.1',
  };
  const [first, second] = [terminal(checkout, env), terminal(checkout, env)];
  const [install, koji, compose, serve, dnf, ...more] = stepsOf('README.md').map(({ commands }) => commands);
  expect(more).toEqual([]);

  await first(install);
  await first(koji, 'A tag to try');
  expect(await second(compose)).toContain('is FINISHED');
  await second(serve, 'Serving mirror');
  expect(await second(dnf)).toMatch(/Key imported successfully.*Installed:.*hello-1\.0-1\.demo1/s);
  expect(existsSync(join(checkout, 'koji-tour/root/usr/bin/hello'))).toBe(true);

  for (const { commands, shown } of stepsOf('docs/tutorial.md')) {
    const output = await second(commands);
    for (const line of shown) expect(output).toContain(line);
  }
  expect(existsSync(join(checkout, 'koji-tour'))).toBe(false);
  await expect.poll(() => fetch('http://127.0.0.1:8080/healthz').catch(() => 'stopped'), WAIT).toBe('stopped');
});
