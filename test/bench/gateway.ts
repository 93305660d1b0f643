import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type Bench, CLI } from './measure.ts';

/** Starts `koji-mirror serve`, and gives its address. */
export async function serve({ atEnd }: Bench, config: string, dir: string): Promise<string> {
  const server = spawn(process.execPath, [CLI, 'serve', '--port', '0', '--json', '--config', config, '--local', dir], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  atEnd(() => server.kill() && once(server, 'exit'));
  return JSON.parse((await once(server.stdout, 'data')).toString()).url;
}
