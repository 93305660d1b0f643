// A mirror that has been at work for two weeks, for the pages to show. All that it holds was made by real runs.
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished, vi } from 'vitest';
import { look } from '../../shared/follow/watch.ts';
import { sweep } from '../../shared/retention/sweep.ts';
import { getRun, isOpen } from '../../shared/runs/run.ts';
import { DAY_MS } from '../../shared/runtime/time.ts';
import type { TestHub } from './hub.ts';
import { SIGKEYS, startLocal, testClock, testHub } from './local.ts';
import { makeRpm } from './make-rpm.ts';
import { repositoryWith, startUpstream } from './upstream.ts';

const NAMES = `bash coreutils curl dbus dnf glibc gnutls grub2 kernel krb5 libxml2 openssh openssl pam python3 rpm
selinux-policy sqlite sudo systemd tzdata util-linux vim zlib`.split(/\s+/);
/** For each night: how many builds were upgraded, and the packages that were added and removed. */
const NIGHTS = [
  [0],
  [3],
  [2, ['podman']],
  [5, ['crun', 'buildah']],
  [1],
  [4, [], ['vim']],
  [7, ['jq']],
  [2],
  'doomed',
  [6, ['tmux'], ['dbus']],
  [3],
  [1, ['chrony', 'nftables']],
  [4],
  [5, ['rsync']],
];
const [RELEASE, UPDATES, TESTING, REBUILD] = ['release', 'updates', 'testing', 'rebuild'].map((end) => `demo2-${end}`);

/** Text that would do harm if a page took it for markup, or let it reorder or widen what is around it. */
export const HOSTILE = `<script>alert(1)</script><img src=x onerror=alert(2)>"'&amp; \u202egnp.exe \u001b[31m ${'W'.repeat(300)}`;
export const HOSTILE_NAME = `<b>"'&\u202e${'long'.repeat(30)}`;

/** Tags a build of a source RPM, a binary one and its library. */
export function addBuild(hub: TestHub, tag: string, name: string, release: number, options = {}) {
  const { signed = true, payloadBytes = 64, text = '- Fix a crash on start\n- Apply the upstream patches' } = options;
  const build = { name, version: `${1 + (name.length % 5)}.${name.length}`, release: `${release}.demo2` };
  const changelog = Array.from({ length: release }, (_, back) => ({
    timeSeconds: 1_760_000_000 + (release - back) * 86_400,
    author: options.author ?? `Demo Packager <packager@example.org> - ${build.version}-${release - back}`,
    text,
  }));
  const sourcerpm = `${name}-${build.version}-${build.release}.src.rpm`;
  const rpms = [
    { name, arch: 'src' },
    { name, arch: 'x86_64', sourcerpm, requires: [`${name}-libs`] },
    { name: `${name}-libs`, arch: 'x86_64', sourcerpm },
  ].map((rpm) => ({ ...rpm, bytes: makeRpm({ ...build, ...rpm, changelog, payloadBytes }) }));
  const nvr = hub.addBuild({ ...build, rpms });
  const sign = () =>
    rpms.map((rpm) => hub.sign(`${rpm.name}-${build.version}-${build.release}.${rpm.arch}`, SIGKEYS[0]));
  if (signed) sign();
  hub.tag(tag, nvr);
  return { nvr, sign };
}

/** It ends with all well, RPMs that wait for a signature, and a run that stays under way until `finishRun`. */
export async function startBusyMirror({ payloadBytes = 64, nights = NIGHTS.length } = {}) {
  const [hub, clock] = [await testHub({ empty: true }), testClock()];
  const upstream = await startUpstream(repositoryWith(['driver', 'firmware', 'tools'].map((name) => ({ name }))));
  hub.createTag(RELEASE);
  hub.createTag(UPDATES, [RELEASE]);
  for (const tag of [TESTING, REBUILD]) hub.createTag(tag, [UPDATES]);
  const releases = new Map<string, number>();
  const build = (tag: string, name: string, options = {}) => {
    releases.set(name, (releases.get(name) ?? 0) + 1);
    return addBuild(hub, tag, name, releases.get(name), { payloadBytes, ...options });
  };
  for (const name of NAMES) build(RELEASE, name);

  const compose = (name: string, short: string, tag: string, more = {}) => {
    const release = { name: `Demo ${short === 'Demo' ? 'Linux' : short}`, short, version: '2' };
    return { name, type: 'nightly', tag, sigkeys: SIGKEYS, arches: ['x86_64'], release, ...more };
  };
  const minimal = { gather: {}, variants: { Core: { include: ['bash', 'dnf', 'systemd'] } } };
  const config = {
    tags: [RELEASE, UPDATES, TESTING, REBUILD].map((name) => ({ name, sigkeys: SIGKEYS })),
    composes: [compose('nightly', 'Demo', UPDATES), compose('minimal', 'Minimal', RELEASE, minimal)],
    repos: [{ name: 'vendor', url: upstream.repoUrl, arches: ['x86_64'] }],
  };
  clock.advance(-nights * DAY_MS);
  const local = await startLocal({ hub, clock, config });
  const { mirror } = local;
  const { signal } = new AbortController();
  const lookOnce = (options = {}) => look(mirror, signal, { eager: true, ...options });
  /** Looks at the hub, and waits for the runs that this starts. */
  const follow = async () => {
    for (let seen = await lookOnce(); seen.runs.length > 0; seen = await lookOnce({ concludeOnly: true }))
      for (const id of seen.runs) while (await isOpen(mirror, id)) await sleep(5);
  };
  const runCompose = async (name = 'nightly') => (await local.run({ kind: 'compose', name })).compose;

  const composes = [];
  let [turn, minimalId] = [0, ''];
  for (const night of NIGHTS.slice(0, nights)) {
    clock.advance(DAY_MS - (composes.length === 0 ? 3 * 3_600_000 : 0));
    if (composes.length === 0) minimalId = await runCompose('minimal');
    const late = night === 'doomed' && build(UPDATES, 'kernel', { signed: false });
    const [upgrades = 0, added = [], removed = []] = late ? [] : night;
    for (let count = 0; count < upgrades; count++) build(UPDATES, NAMES[(turn++ * 7) % NAMES.length]);
    for (const name of added) build(UPDATES, name);
    for (const name of removed) hub.block(UPDATES, name);
    composes.push(await runCompose());
    if (late) late.sign();
  }
  clock.advance(Date.now() - clock.now());
  for (const name of ['openssl', 'curl', 'sudo']) build(TESTING, name);
  build(TESTING, 'kernel', { signed: false });
  await follow();
  await sweep(mirror, { ...mirror.config.retention, composeDays: 30 }, signal, true);

  let finishRun = () => {};
  const held = new Promise<void>((resolve) => {
    finishRun = resolve;
  });
  onTestFinished(finishRun);
  hub.intercept(({ path }) => (path?.includes('/gcc/') ? held : undefined));
  for (const name of ['gcc', 'binutils', 'make', 'llvm', 'rust', 'golang', 'cmake', 'meson']) build(REBUILD, name);
  // A sync counts the files that are there already, so its progress does not begin at nothing.
  const syncing = local.sync({ tag: REBUILD });
  const runId = await vi.waitFor(async () => {
    for await (const { sk } of mirror.table.query('open-run')) if ((await getRun(mirror, sk)).files > 0) return sk;
    throw new Error('The sync has not been planned yet.');
  }, 30_000);

  return {
    ...local,
    composes,
    minimalId,
    runId,
    follow,
    runCompose,
    build,
    upstream,
    async finishRun() {
      finishRun();
      await syncing;
    },
    /** Composes a hostile package, and then breaks a tag, a compose and a snapshot. Gives the two composes' IDs. */
    async causeTrouble() {
      build(RELEASE, 'libxml2', { text: HOSTILE, author: HOSTILE });
      build(UPDATES, 'libxml2', { text: HOSTILE, author: HOSTILE });
      build(UPDATES, HOSTILE_NAME);
      const hostile = await runCompose();
      build(UPDATES, `${HOSTILE_NAME}2`);
      for (const path of hub.volume.keys()) if (path.includes(`${HOSTILE_NAME}2/`)) hub.volume.delete(path);
      upstream.before = (_, response) => !!response.writeHead(403).end();
      clock.advance(5 * 3_600_000);
      await follow();
      return { hostile, doomed: await runCompose() };
    },
  };
}
