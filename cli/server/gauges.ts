// The state of a directory, whichever command brought it about. Labels come from the configuration, never from a client.
import { statfs } from 'node:fs/promises';
import { type MirrorStatus, readMirrorStatus, type TagStatus } from '../../shared/gateway/mirror-status.ts';
import { readSweep } from '../../shared/retention/progress.ts';
import { CUT_SHORT } from '../../shared/runs/ending.ts';
import type { LocalMirror } from '../local/mirror.ts';
import type { Family, Sample } from './prometheus.ts';

export async function readGauges(mirror: LocalMirror, dir: string): Promise<Family[]> {
  const [status, sweep, disk] = await Promise.all([readMirrorStatus(mirror), readSweep(mirror.table), statfs(dir)]);
  const stored = (unit: 'bytes' | 'files'): Sample[] =>
    Object.entries(status.storage?.usage ?? {}).map(([holder, amount]) => [{ holder }, amount[unit]]);
  const names = mirror.config.composes.map(({ name }) => name);
  return [
    ...followingGauges(status),
    ...composeGauges(status, names),
    ...runGauges(status),
    ['koji_mirror_stored_bytes', 'Size of the stored files at the last count, by what holds them.', stored('bytes')],
    ['koji_mirror_stored_files', 'Stored files at the last count, by what holds them.', stored('files')],
    ['koji_mirror_gc_timestamp_seconds', 'When gc last finished, or 0.', seconds(sweep.last?.endedAtMs)],
    ['koji_mirror_disk_size_bytes', 'Size of the file system that holds the mirror.', disk.blocks * disk.bsize],
    ['koji_mirror_disk_available_bytes', 'Space left on that file system.', disk.bavail * disk.bsize],
    ['koji_mirror_read_only', '1 if the server started unable to write.', Number(mirror.readOnly !== undefined)],
  ];
}

function followingGauges({ tags, lastLook, refreshes }: MirrorStatus): Family[] {
  const each = (value: (tag: TagStatus) => number): Sample[] => tags.map((tag) => [{ tag: tag.sk }, value(tag)]);
  return [
    [
      'koji_mirror_hub_answered_timestamp_seconds',
      'When the hub last answered a poll, or 0.',
      seconds(lastLook.answeredAtMs),
    ],
    [
      'koji_mirror_tag_fresh_timestamp_seconds',
      'When the mirror was last known to be up to date with the tag, or 0.',
      each(({ freshAtMs }) => seconds(freshAtMs)),
    ],
    [
      'koji_mirror_tag_waiting_rpms',
      'RPMs of the tag that wait for a signature.',
      each(({ current }) => current?.waiting.count ?? 0),
    ],
    [
      'koji_mirror_tag_waiting_since_timestamp_seconds',
      'When the longest wait for a signature began. Absent if no RPM waits.',
      each(({ current }) => seconds(current?.waiting.sinceMs ?? 0)).filter(([, since]) => since > 0),
    ],
    [
      'koji_mirror_tag_failing_packages',
      'Packages of the tag with files that could not be mirrored.',
      each(({ retry }) => retry?.packages.length ?? 0),
    ],
    [
      'koji_mirror_repo_failures',
      'Failures in a row to refresh another repository.',
      refreshes.map(({ sk, failures }) => [{ repo: sk }, failures]),
    ],
  ];
}

function composeGauges(status: MirrorStatus, names: readonly string[]): Family[] {
  const latestMs = (name: string): number => lastEndMs(status.latestComposes.filter((each) => each.name === name));
  return [
    [
      'koji_mirror_compose_latest_timestamp_seconds',
      'When the compose that latest points to finished, or 0.',
      names.map((name) => [{ compose: name }, seconds(latestMs(name))]),
    ],
    [
      'koji_mirror_compose_failed',
      '1 if the last attempt at this compose failed.',
      names.map((name) => [{ compose: name }, Number(status.failedComposes.some((each) => each.name === name))]),
    ],
  ];
}

function runGauges({ openRuns, moreOpenRuns, recentRuns }: MirrorStatus): Family[] {
  const failed = recentRuns.filter(({ state, error }) => state === 'failed' && error !== CUT_SHORT.interrupted);
  return [
    ['koji_mirror_open_runs', 'Runs under way.', openRuns.length + moreOpenRuns],
    [
      'koji_mirror_run_failed_timestamp_seconds',
      'When one of the recent runs last failed, or 0. A run that was stopped does not count.',
      seconds(lastEndMs(failed)),
    ],
  ];
}

function lastEndMs(ended: readonly { readonly endedAtMs?: number | undefined }[]): number {
  return Math.max(0, ...ended.map(({ endedAtMs = 0 }) => endedAtMs));
}

function seconds(ms = 0): number {
  return ms / 1000;
}
