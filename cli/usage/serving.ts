import { Option } from 'commander';
import type { RelayOptions } from '../commands/relay.ts';
import type { ServeOptions } from '../commands/serve.ts';
import type { TokenOptions } from '../commands/token.ts';
import type { WatchOptions } from '../commands/watch.ts';
import { repeated, wholeNumber } from '../flags.ts';
import type { Declaring } from './declaring.ts';

export function declareServing({ command, all, done }: Declaring): void {
  command('serve', 'serve a local mirror over HTTP, fetching what it lacks', 'serve --local ./mirror --port 8080')
    .option('--host <address>', 'listen on this address, and ask clients for a token (default: loopback, no token)')
    .option('--port <n>', 'the port; 0 takes any free one', wholeNumber, 8080)
    .option('--watch', 'also do what the watch command does')
    .option('--interval <seconds>', 'with --watch, the time between looks at the hub', wholeNumber, 60)
    .option(
      '--grace <seconds>',
      'when stopped, wait this long for downloads (default: 30 with --host, or 0)',
      wholeNumber,
    )
    .action(async (own, serve) => {
      if (!own.watch && serve.getOptionValueSource('interval') === 'cli')
        serve.error('error: --interval needs --watch');
      done(await (await import('../commands/serve.ts')).serve(all<ServeOptions>(own)));
    });

  command('watch', 'keep the configured tags mirrored, and start the composes that are due', 'watch --local ./mirror')
    .option('--once', 'look once, see the work through, and exit')
    .option('--interval <seconds>', 'the time between looks at the hub', wholeNumber, 60)
    .action(async (own) => done(await (await import('../commands/watch.ts')).watch(all<WatchOptions>(own))));

  const token = command(
    'token',
    'give each consumer of the gateway a token of its own',
    'token add ci --stack koji-mirror',
  );
  token
    .command('add <name>')
    .description('make a token that may read, and print it once')
    .addOption(new Option('--fetch', 'it may also cause fetches from Koji').conflicts('compose'))
    .addOption(new Option('--status', 'it may also see the status pages and /metrics').conflicts('compose'))
    .option('--compose <name>', 'it may read only this compose, by its configured name (repeatable)', repeated(String))
    .option('--expires <when>', 'such as 90d, 12h or 2030-01-31 (default: never)')
    .action(async (name, own) =>
      done(await (await import('../commands/token.ts')).tokenAdd(name, all<TokenOptions>(own))),
    );
  token
    .command('list')
    .description("show each token's name, scope and expiry")
    .action(async () => done(await (await import('../commands/token.ts')).tokenList(all({}))));
  token
    .command('revoke <name>')
    .description('make a token stop working')
    .action(async (name) => done(await (await import('../commands/token.ts')).tokenRevoke(name, all({}))));

  command('relay', "forward Koji's messages from a broker, so that changes show at once", 'relay --local ./mirror')
    .option('--url <gateway>', 'forward to this gateway, with the token in KOJI_MIRROR_EVENTS_TOKEN')
    .action(async (own) => done(await (await import('../commands/relay.ts')).relay(all<RelayOptions>(own))));
}
