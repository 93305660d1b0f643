// Installs the package as its users do, outside the checkout. It needs git, and npm's registry or a warm cache.
import { cpSync, existsSync, lstatSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { freshCheckout, run } from '../support/checkout.ts';
import { tempDir } from '../support/cli.ts';

const APP = `import { App, Stack } from 'aws-cdk-lib';
import { KojiMirror } from 'koji-mirror';
const app = new App({ outdir: 'cdk.out' });
new KojiMirror(new Stack(app, 'Mine'), 'Mirror', { config: 'koji-mirror.yaml' });
const koji = { hub: 'https://koji.test/kojihub', topurl: 'https://koji.test/files' };
const domain = { name: 'mirror.koji.test', certificateArn: 'arn:aws:acm:us-east-1:111122223333:certificate/1' };
new KojiMirror(new Stack(app, 'Full'), 'Mirror', { config: { koji, stack: { domain, bucket: 'kept' } } });
app.synth();
`;

async function tarball() {
  const dir = tempDir();
  await run(packagePath(), 'npm', 'pack', '--pack-destination', dir);
  return join(dir, readdirSync(dir)[0]);
}

async function gitUrl() {
  return `git+file://${await freshCheckout()}`;
}

const SOURCES = [
  ['a tarball', tarball],
  ['a git URL', gitUrl],
];
const QUICKLY = ['--prefer-offline', '--no-audit', '--no-fund'];

async function expectDemo(dir: string, command: string) {
  const demo = JSON.parse(await run(dir, command, 'demo', '--json', '--local', 'demo'));
  expect(demo).toMatchObject({ ok: true, compose: { status: 'FINISHED' } });
}

test.each(SOURCES)('installed globally from %s, and over itself, the demo runs', async (_, source) => {
  const [prefix, from] = [tempDir(), await source()];
  for (const dir of [tempDir(), tempDir()]) {
    await run(dir, 'npm', 'install', '--global', '--prefix', prefix, ...QUICKLY, from);
    expect(lstatSync(join(prefix, 'lib/node_modules/koji-mirror')).isDirectory()).toBe(true);
    await expectDemo(dir, join(prefix, 'bin/koji-mirror'));
  }
});

test.each(SOURCES)(
  'installed locally from %s, the demo runs without CDK, and an app with CDK synthesizes',
  async (_, source) => {
    const dir = tempDir();
    const install = (...what: string[]) => run(dir, 'npm', 'install', ...QUICKLY, ...what);
    writeFileSync(join(dir, 'package.json'), '{"type": "module"}');
    await install(await source());
    expect(existsSync(join(dir, 'node_modules/aws-cdk-lib'))).toBe(false);
    await expectDemo(dir, 'node_modules/.bin/koji-mirror');

    const versionOf = (name: string) =>
      JSON.parse(readFileSync(packagePath('node_modules', name, 'package.json'), 'utf8')).version;
    await install(...['aws-cdk-lib', 'constructs'].map((name) => `${name}@${versionOf(name)}`));
    cpSync(join(dir, 'node_modules/koji-mirror/koji-mirror.example.yaml'), join(dir, 'koji-mirror.yaml'));
    writeFileSync(join(dir, 'app.ts'), APP);
    await run(
      dir,
      packagePath('node_modules/.bin/tsc'),
      '--strict',
      '--module',
      'nodenext',
      '--skipLibCheck',
      'app.ts',
    );
    await run(dir, process.execPath, 'app.js');
    // The second stack has the settings that bring in every function.
    const { Resources } = JSON.parse(readFileSync(join(dir, 'cdk.out/Full.template.json'), 'utf8'));
    const functions = Object.values(Resources).filter(({ Type }) => Type === 'AWS::Lambda::Function');
    expect(functions).toHaveLength(readdirSync(packagePath('dist/functions')).length);
  },
);
