// Bundles the command, the construct and each Lambda function into dist/.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { promisify } from 'node:util';
import { build } from 'esbuild';

const common = {
  bundle: true,
  platform: 'node',
  format: 'esm',
  // The ES modules of the AWS SDK shake down to the few commands in use.
  mainFields: ['module', 'main'],
  banner: {
    js: "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);",
  },
  logLevel: 'warning',
};
const present = (...files) => files.filter((file) => existsSync(file));

/** The construct's public types name only CDK's, so this one file declares them all. */
function declareConstruct() {
  const flags = '--ignoreConfig --declaration --emitDeclarationOnly --noCheck --noResolve --outDir dist/infra';
  return promisify(execFile)(process.execPath, [
    'node_modules/typescript/bin/tsc',
    ...flags.split(' '),
    'infra/koji-mirror.ts',
  ]);
}

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  declareConstruct(),
  build({
    ...common,
    entryPoints: present('cli/main.ts', 'cli/table-host.ts'),
    outdir: 'dist/cli',
    target: 'node20',
    splitting: true,
    external: ['dynalite', 'level'],
  }),
  build({
    ...common,
    entryPoints: present('infra/index.ts', 'infra/app.ts'),
    outdir: 'dist/infra',
    target: 'node20',
    splitting: true,
    external: ['aws-cdk-lib', 'constructs'],
  }),
  build({
    ...common,
    entryPoints: (existsSync('functions') ? readdirSync('functions') : []).map((file) => ({
      in: `functions/${file}`,
      out: `${file.replace(/\.ts$/, '')}/index`,
    })),
    outdir: 'dist/functions',
    outExtension: { '.js': '.mjs' },
    target: 'node24',
    minify: true,
    keepNames: true,
  }),
]);
