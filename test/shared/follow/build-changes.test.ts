import { expect, test, vi } from 'vitest';
import { buildChanges, logBuildChanges } from '../../../shared/follow/build-changes.ts';
import { tagBuild } from '../../support/builds.ts';
import { DAY_MS, KEY, OLD_KEY, watching } from './watching.ts';

function rpm(name: string, version: number, sha256 = 'a') {
  const build = { name, version: String(version), release: '1' };
  return {
    kind: 'rpm',
    sigkey: KEY,
    check: { method: 'sha256', anyOf: [sha256] },
    rpm: { id: `${name}${version}`, build },
  };
}

test('the log names each build that was tagged, replaced, untagged or signed, once', async () => {
  const { hub, mirror, settle, inherited } = await watching();
  const log = vi.spyOn(mirror.telemetry, 'log');
  async function linesAfter(afterMs?: number) {
    log.mockClear();
    await settle(afterMs);
    return log.mock.calls.filter(([, message]) => /^(Build|Tag) /.test(message)).map((call) => call.slice(1));
  }
  expect(await linesAfter()).toMatchObject([['Tag listed', { tag: 'child', builds: 2 }]]);

  const [unsigned, old] = [tagBuild(hub, 'child', 'new'), tagBuild(hub, 'child', 'old', '1', [OLD_KEY])];
  tagBuild(hub, 'child', 'own', '2', [KEY]);
  hub.untag('parent', inherited.nvr);
  expect(await linesAfter()).toMatchObject([
    ['Build tagged', { tag: 'child', build: 'new-1-1' }],
    ['Build tagged', { build: 'old-1-1' }],
    ['Build replaced', { build: 'own-2-1', was: 'own-1-1' }],
    ['Build untagged', { build: 'inherited-1-1' }],
    ['Tag changed', { tagged: 2, replaced: 1, untagged: 1, builds: 3, unsignedRpms: 1 }],
  ]);

  for (const { rpms } of [unsigned, old]) hub.sign(rpms[0], KEY);
  expect(await linesAfter()).toMatchObject([
    ['Build signed', { build: 'new-1-1', sigkey: KEY }],
    ['Build signed', { build: 'old-1-1', sigkey: KEY }],
    ['Tag changed', { signed: 2, unsignedRpms: 0 }],
  ]);
  // The daily listing of the whole tag.
  expect(await linesAfter(DAY_MS)).toEqual([]);
});

test('a mass rebuild is a bounded number of lines, and hides no untagging', () => {
  const all = (version: number) => Array.from({ length: 5000 }, (_, at) => rpm(`p${at}`, version));
  const log = vi.fn();
  logBuildChanges({ log, measure() {} }, 'big', buildChanges([...all(1), rpm('zsh', 1)], all(2), null), {});
  expect(log).toHaveBeenCalledTimes(52);
  expect(log.mock.calls.slice(-2)).toEqual([
    ['info', 'Build untagged', { tag: 'big', build: 'zsh-1-1' }],
    ['info', 'Tag changed', { tag: 'big', replaced: 5000, untagged: 1, notNamed: 4950 }],
  ]);
});

test('other bytes under the same key count as signed, and an unusable answer is no untagging', () => {
  const after = [rpm('again', 1, 'b'), { kind: 'failure', package: 'broken' }];
  expect(buildChanges([rpm('again', 1), rpm('broken', 1)], after, null)).toMatchObject({
    signed: { named: [{ build: 'again-1-1' }] },
    untagged: { count: 0 },
  });
});
