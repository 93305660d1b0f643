// A local mirror on a full or read-only disk. The mounts are in a namespace of their own, so this needs no root, but
// it does need `unshare -rm` to be allowed.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  rmSync,
  statfsSync,
  statSync,
  truncateSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { layoutOf } from '../../cli/local/layout.ts';
import { addSigned } from '../shared/mirror/worker.ts';
import { importBuild } from '../support/builds.ts';
import { filesIn, sha256, sigkeyFlags } from '../support/cli.ts';
import { commandsOn, holdNext, lasting, newProject, servedBy } from '../support/directory.ts';
import { SIGKEYS, testHub } from '../support/local.ts';
import { RELEASED, unpackReleased } from '../support/released.ts';

const MIB = 1024 * 1024;
const PINNED = 'Demo-1-20261221.n.0';

/** Runs a script in a new namespace, with `dir` as $1. Commands run there, and this process sees it as `outside`. */
async function mounted(project: { cwd: string; dir: string }, script: string) {
  mkdirSync(project.dir, { recursive: true });
  const holder = spawn('unshare', ['-rm', 'sh', '-ec', `${script}; echo; read end`, 'sh', project.dir]);
  onTestFinished(() => void holder.kill('SIGKILL'));
  const refusal = holder.stderr.toArray().then((said) => Promise.reject(new Error(`Cannot mount: ${said.join('')}`)));
  await Promise.race([once(holder.stdout, 'data'), refusal]);
  const through = ['nsenter', '-t', String(holder.pid), '-U', '-m', '--preserve-credentials', 'env', '-C', project.cwd];
  return { ...commandsOn(project, { through }), outside: `/proc/${holder.pid}/root${project.dir}` };
}

/** Moves the directory onto a disk of this size. */
async function onSmallDisk(project: { cwd: string; dir: string }, mebibytes: number) {
  const disk = await mounted(
    project,
    `cd "$1"; mount -t tmpfs -o size=${mebibytes}m tmpfs "$1"; tar -c . | tar -xC "$1"`,
  );
  const filler = join(disk.outside, 'filler');
  const freeBytes = () => statfsSync(disk.outside).bavail * statfsSync(disk.outside).bsize;
  return {
    ...disk,
    freeBytes,
    fill(leaveBytes = 0) {
      expect(() => appendFileSync(filler, Buffer.alloc(freeBytes() + MIB))).toThrow('ENOSPC');
      truncateSync(filler, statSync(filler).size - leaveBytes);
    },
    free: () => rmSync(filler),
  };
}

test('gc frees a full disk of thousands of files, even if it fills again between the passes', async () => {
  const hub = await testHub({ empty: true });
  const { nvr } = importBuild(
    hub,
    'many',
    '1',
    [...Array(3000).keys()].map((index) => `part${index}`),
  );
  const { ok, fill, freeBytes, outside } = await onSmallDisk(newProject(hub, {}), 96);
  const { bytes } = await ok('sync', '--build', nvr);
  fill();
  await ok('status');
  expect(await ok('gc', '--idle-days', '0')).toMatchObject({ marked: 3000 });
  fill();
  await ok('gc', '--idle-days', '0');
  expect(filesIn(outside, 'koji')).toEqual({});
  expect(freeBytes()).toBeGreaterThan(bytes);
  expect(statSync(layoutOf(outside).reserve).size).toBeGreaterThanOrEqual(4 * MIB);
});

test.each([
  ['sync', 'before it starts', 0],
  ['sync', 'in a download', 0],
  ['sync', 'in a download', MIB],
  ['watch', 'in a download', 0],
])('%s says so when the disk fills %s (%i bytes left), and a rerun need not wait', async (verb, when, leaveBytes) => {
  const hub = await testHub({ empty: true });
  hub.createTag('live');
  const disk = await onSmallDisk(newProject(hub, { tags: [{ name: 'live', sigkeys: SIGKEYS }] }), 32);
  const command = verb === 'sync' ? ['sync'] : ['watch', '--once'];
  await disk.ok(...command);
  const rpm = addSigned(hub, 'large', { payloadBytes: 2 * MIB });
  hub.tag('live', rpm.nvr);
  if (when === 'before it starts') disk.fill();
  else {
    const held = holdNext(hub, ({ kind }) => kind === 'file');
    held.reached.then(() => disk.fill(leaveBytes)).then(held.open);
  }
  expect(await disk.run(...command)).toMatchObject({ status: 1, stderr: expect.stringMatching(/no space left/i) });
  disk.free();
  const logged = verb === 'sync' ? /^$/ : /^\S+ info Build tagged .*"large-1-1"\n\S+ info Tag changed .*\n$/;
  expect(await disk.run(...command)).toMatchObject({ status: 0, stderr: expect.stringMatching(logged) });
  expect(filesIn(disk.outside, 'koji')).toEqual({ [rpm.path]: sha256(rpm.bytes) });
  expect(readdirSync(join(disk.outside, 'tmp'))).toEqual([]);
});

test.each([0, 20_000, 60_000])(
  'format 1 with %i bytes free is served, and migrated once there is room',
  async (left) => {
    const { ok, run, serve, fill, free, outside } = await onSmallDisk(unpackReleased(await testHub()), 32);
    fill(left);
    expect(lasting(await ok('status'))).toMatchObject(lasting(RELEASED.status));
    expect(await servedBy((await serve()).url)).toEqual(RELEASED.served);
    expect(await run('gc')).toMatchObject({ status: 1, stderr: expect.stringContaining('no space left to migrate') });
    free();
    expect(lasting(await ok('status'))).toMatchObject(lasting(RELEASED.status));
    expect(existsSync(layoutOf(outside).levelDb)).toBe(false);
  },
);

const READ_ONLY = {
  mount: (project) => mounted(project, 'mount --bind "$1" "$1"; mount -o remount,bind,ro "$1"'),
  // In a namespace that maps no user, not even root may ignore them.
  permissions(project) {
    execFileSync('chmod', ['-R', 'a-w', project.dir]);
    onTestFinished(() => void execFileSync('chmod', ['-R', 'u+w', project.dir]));
    return commandsOn(project, { through: ['unshare', '-U'] });
  },
};

test.each([
  ['mount', 'format 1'],
  ['permissions', 'format 1'],
  ['mount', 'format 2'],
  ['permissions', 'format 2'],
  ['mount', 'a log left over'],
  ['permissions', 'a log left over'],
  ['mount', 'a log and no shared memory'],
])('status and serve work on a directory that is read-only by %s, with %s', async (how, state) => {
  const hub = await testHub();
  const writer = commandsOn(unpackReleased(hub));
  const { table } = layoutOf(writer.dir);
  const rpm = addSigned(hub, 'read');
  const served = { ...RELEASED.served };
  if (state === 'format 2') await writer.ok('status');
  if (state.startsWith('a log')) {
    const { url, child, ended } = await writer.serve();
    Object.assign(served, await servedBy(url, [`/koji/${rpm.path}`]));
    child.kill('SIGKILL');
    await ended;
    expect(statSync(`${table}-wal`).size).toBeGreaterThan(0);
    if (state.endsWith('memory')) rmSync(`${table}-shm`);
  }
  const before = filesIn(writer.dir);
  const { ok, run, serve } = await READ_ONLY[how](writer);
  expect(lasting(await ok('status'))).toMatchObject(lasting(RELEASED.status));
  const { url } = await serve();
  expect(await servedBy(url, Object.keys(served))).toEqual(served);
  expect((await fetch(`${url}/koji/${rpm.plainPath}`)).status).toBe(403);
  for (const command of [['gc'], ['sync', 'demo1'], ['watch', '--once']])
    expect(await run(...command)).toMatchObject({ status: 1, stderr: expect.stringContaining('cannot be written to') });
  expect(filesIn(writer.dir)).toEqual(before);
});

test.each([
  ['format 1', 'later'],
  ['format 2', 'later'],
  ['format 2', 'first'],
])('a read-only serve of %s follows writers that come %s', async (format, when) => {
  const hub = await testHub();
  const writer = commandsOn(unpackReleased(hub));
  if (format === 'format 2') await (when === 'first' ? writer.serve() : writer.ok('status'));
  const reader = await READ_ONLY.mount(writer);
  const { url } = await reader.serve();
  const steady = Object.entries(RELEASED.served).slice(-5);
  for (const name of ['one', 'two', 'three']) {
    const rpm = addSigned(hub, name);
    let isDone = false;
    const sync = writer.ok('sync', '--build', rpm.nvr, ...sigkeyFlags(SIGKEYS)).finally(() => {
      isDone = true;
    });
    while (!isDone)
      expect(
        Object.entries(
          await servedBy(
            url,
            steady.map(([path]) => path),
          ),
        ),
      ).toEqual(steady);
    await sync;
    expect(Object.values(await servedBy(url, [`/koji/${rpm.path}`]))).toEqual([sha256(rpm.bytes)]);
  }
  await writer.ok('unpin', PINNED);
  expect((await reader.ok('status')).composes).toMatchObject([{ pinned: false }, { pinned: false }]);
});
