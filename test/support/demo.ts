import { expect } from 'vitest';
import { runCli, startCli, tempDir } from './cli.ts';

/** Runs the demo and its `serve` command, on a free port. Gives the other commands that it prints, for that port. */
export async function serveDemo() {
  const dir = tempDir();
  const { status, stdout, stderr } = await runCli(['demo', '--local', dir]);
  expect(status, stderr).toBe(0);
  const { output } = startCli([.../koji-mirror (serve .*)/.exec(stdout)[1].split(' '), '--port', '0']);
  const address = () => /127\.0\.0\.1:\d+/.exec(output.stdout + output.stderr)?.[0];
  await expect.poll(address, { timeout: 60_000 }).toBeDefined();
  const printed = stdout.replaceAll('127.0.0.1:8080', address());
  return { dir, printed, commands: printed.match(/(?<=^ +)(curl|dnf) .*/gm) };
}
