// Runs what docs/tasks/server.md says, with its paths moved to a temporary folder and its addresses to loopback.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { Agent, fetch } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { filesIn, startCli, tempDir } from '../support/cli.ts';
import { KEY_FILES, nightly } from '../support/compose.ts';
import { dnfSystem, installedBy } from '../support/dnf.ts';
import { testHub } from '../support/local.ts';
import { pem } from '../support/loopback.ts';
import { freePorts } from './servers/ports.ts';

const GUIDE = readFileSync(packagePath('docs/tasks/server.md'), 'utf8');
const CA = packagePath('test/fixtures/tls/ca.crt');
const UNITS = ['koji-mirror.service', 'koji-mirror-gc.service', 'koji-mirror-gc.timer'];
const RULES = '/etc/prometheus/koji-mirror.rules.yml';
const PATIENCE = { timeout: 120_000, interval: 250 };

/** A machine in a folder. `snippet` gives the guide's block that has these words, as it would read there. */
async function machine() {
  const root = tempDir();
  const port = await freePorts(2);
  function snippet(words: string) {
    const blocks = [...GUIDE.matchAll(/^```\w*\n(.*?)^```/gms)].map(([, text]) => text);
    const block = blocks.find((text) => text.startsWith(`# ${words}`)) ?? blocks.find((text) => text.includes(words));
    return block
      .replace(/\/(etc|var\/lib|backup)\//g, `${root}$&`)
      .replace(/mirror\.example\.org(?![.;])/g, `127.0.0.1:${port + 1}`)
      .replace('listen 443', `listen 127.0.0.1:${port + 1}`)
      .replace(/\b8080\b/g, String(port));
  }
  function write(path: string, text = snippet(path)) {
    mkdirSync(dirname(root + path), { recursive: true });
    writeFileSync(root + path, text, { mode: path.startsWith('/bin/') ? 0o755 : 0o644 });
    return root + path;
  }
  write('/bin/koji-mirror', `#!/bin/sh\nexec ${process.execPath} ${packagePath('dist/cli/main.js')} "$@"\n`);
  const env = { PATH: `${root}/bin:${process.env.PATH}:/usr/sbin`, HOME: root, CURL_CA_BUNDLE: CA };
  // The test has one user, and starts the server itself.
  const standIns = 'runuser() { shift 3; "$@"; }; systemctl() { :; }; chown() { :; }';
  const sh = (script: string) =>
    promisify(execFile)('bash', ['--norc', '-ec', [standIns, snippet('/root/.bashrc'), script].join('\n')], { env });
  return { root, env, url: `https://127.0.0.1:${port + 1}`, snippet, write, sh };
}

async function startNginx({ root, env, write }) {
  write('/etc/ssl/mirror.example.org.crt', pem('server.crt'));
  write('/etc/ssl/mirror.example.org.key', pem('server.key'));
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${root}/${name};`,
  );
  const http = `access_log off; ${folders.join(' ')} include ${write('/etc/nginx/conf.d/koji-mirror.conf')};`;
  const main = write('/nginx.conf', `daemon off; master_process off; pid ${root}/pid; events {} http { ${http} }`);
  const nginx = spawn('nginx', ['-p', root, '-c', main, '-e', `${root}/nginx.log`], { env, stdio: 'inherit' });
  const closed = once(nginx, 'close');
  await once(nginx, 'spawn');
  onTestFinished(async () => {
    nginx.kill('SIGKILL');
    await closed;
  });
}

test('systemd finds nothing wrong with the units', async () => {
  const { root, snippet, write, sh } = await machine();
  const files = UNITS.map((unit) => `/etc/systemd/system/${unit}`).map((path) =>
    write(path, snippet(path).replace('ExecStart=', `ExecStart=${root}/bin/`)),
  );
  const { stdout, stderr } = await sh(`systemd-analyze verify --man=no ${files.join(' ')}`);
  // It also reports on the machine's own units.
  expect(stdout + stderr).not.toContain('koji-mirror');
});

test('each alert is quiet on a sound mirror, and fires on its fault', async () => {
  const { write, sh, snippet } = await machine();
  const follows = '0+60x4320';
  const series = [
    // The alert, its series, and the values each minute for 3 days: when all is well, and when it is not.
    ['MirrorDown', 'healthy', '1x4320', '0x4320'],
    ['TagStale', 'tag_fresh_timestamp_seconds', follows, '0x4320'],
    ['TagIncomplete', 'tag_failing_packages', '0x4320', '1x4320'],
    ['SignaturesOverdue', 'tag_waiting_since_timestamp_seconds', follows, '1x4320'],
    ['RunFailed', 'run_failed_timestamp_seconds', '0x4320', follows],
    ['ComposeFailed', 'compose_failed', '0x4320', '1x4320'],
    ['LatestComposeOld', 'compose_latest_timestamp_seconds', follows, '0x4320'],
    ['CleanupOverdue', 'gc_timestamp_seconds', follows, '0x4320'],
    ['DiskLow', 'disk_available_bytes', '50x4320', '5x4320'],
    ['ServerErrors', 'http_requests_total{code="503"}', '7x4320', '0+1x4320'],
  ];
  expect(parse(snippet(RULES)).groups[0].rules.map(({ alert }) => alert)).toEqual(series.map(([alert]) => alert));
  const tests = [false, true].map((faulty) => ({
    interval: '1m',
    input_series: [['', 'disk_size_bytes', '100x4320', '100x4320'], ...series].map(([, name, well, unwell]) => ({
      series: `koji_mirror_${name}`,
      values: faulty ? unwell : well,
    })),
    alert_rule_test: series.map(([alertname]) => ({ alertname, eval_time: '3d', exp_alerts: faulty ? [{}] : [] })),
  }));
  const file = write('/alerts.yml', stringify({ rule_files: [write(RULES)], evaluation_interval: '15m', tests }));
  expect((await sh(`promtool test rules ${file}`)).stdout).toContain('SUCCESS');
});

test('dnf installs through nginx, Prometheus can read the metrics, and a backup brings a lost mirror back', async () => {
  const here = await machine();
  const { root, url, snippet, write, sh } = here;
  const hub = await testHub();
  const configFile = '/etc/koji-mirror/koji-mirror.yaml';
  const composes = [nightly({ publicKeys: KEY_FILES, trigger: 'tag-change', quietSeconds: 0 })];
  write(configFile, stringify({ koji: { hub: hub.hub, topurl: hub.topurl }, composes }) + snippet(configFile));
  const [admin, client, prometheus] = (await sh(snippet('km token add admin'))).stdout.split('\n');

  const dispatcher = new Agent({ connect: { ca: pem('ca.crt') } });
  onTestFinished(() => dispatcher.destroy());
  const get = (path: string, token?: string) =>
    fetch(url + path, { dispatcher, headers: token ? { authorization: `Bearer ${token}` } : {} });
  function startUnit(unit: string) {
    const text = snippet(`/etc/systemd/system/${unit}`);
    const [args, cwd] = [/^ExecStart=koji-mirror (.*)/m, /^WorkingDirectory=(.*)/m].map((line) => line.exec(text)[1]);
    return startCli(args.split(' '), { cwd });
  }
  async function install() {
    const { root: system, dnf } = dnfSystem('');
    mkdirSync(join(system, 'etc/dnf/vars'));
    const [, variable, download, command] = snippet('On a client').replaceAll(root, system).split('\n');
    await sh(`TOKEN=${client}\n${variable}\n${download}`);
    expect(readFileSync(join(system, 'etc/yum.repos.d/mirror.repo'), 'utf8')).toContain(`baseurl=${url}/composes/`);
    return installedBy(await dnf(`--setopt=sslcacert=${CA}`, ...command.split(' ').slice(1)));
  }

  await startNginx(here);
  const server = startUnit('koji-mirror.service');
  await expect.poll(() => server.output.stderr, PATIENCE).toContain('Compose finished');
  await expect.poll(async () => (await get('/composes/latest-Demo-1/STATUS', client)).status, PATIENCE).toBe(200);
  expect([(await get('/healthz')).status, (await get('/mirror.repo')).status]).toEqual([200, 401]);
  expect(await install()).toContainEqual(expect.stringMatching(/^libgreet\+\+-/));
  const form = { method: 'POST', body: `token=${admin}`, headers: { origin: url }, redirect: 'manual', dispatcher };
  expect((await fetch(`${url}/sign-in`, form)).headers.get('set-cookie')).toMatch(/^__Host-/);

  expect(await startUnit('koji-mirror-gc.service').ended).toMatchObject({ status: 0 });
  const metrics = await (await get('/metrics', prometheus)).text();
  expect(metrics).toMatch(/^koji_mirror_gc_timestamp_seconds [1-9]/m);
  await sh(`promtool check metrics < ${write('/metrics', metrics)}`);
  write(RULES);
  write('/etc/prometheus/koji-mirror.token', prometheus);
  await sh(`promtool check config ${write('/etc/prometheus/prometheus.yml')}`);
  const names = [...metrics.matchAll(/^# TYPE koji_mirror_(\w+)/gm)].map(([, name]) => name);
  expect(names.filter((name) => !GUIDE.includes(`\`${name}\``))).toEqual([]);
  expect(names).toEqual(expect.arrayContaining(snippet(RULES).match(/(?<=koji_mirror_)\w+/g)));

  const backup = write('/usr/local/sbin/koji-mirror-backup');
  await sh(`sh ${backup}; sh ${backup}`);
  const dir = `${root}/var/lib/koji-mirror`;
  const files = filesIn(dir, 'koji');
  server.child.kill('SIGKILL');
  await server.ended;
  // What is left has a stale log beside the table, and a file that is damaged.
  rmSync(`${dir}/composes`, { recursive: true });
  writeFileSync(join(dir, 'koji', Object.keys(files)[0]), 'damaged');
  const downloads = hub.downloads.length;
  expect((await sh(snippet('Restore'))).stdout).toContain('0 fetched again, 0 failed');
  expect([filesIn(dir, 'koji'), hub.downloads.length]).toEqual([files, downloads]);

  const restored = startUnit('koji-mirror.service');
  await expect.poll(async () => (await get('/healthz')).status, PATIENCE).toBe(200);
  expect(await install()).toContain('hello-1.1-1.demo1.x86_64');
  restored.child.kill('SIGTERM');
  expect((await restored.ended).status).toBe(0);
});
