import { expect, test } from 'vitest';
import { topOf } from '../../../shared/mirror/allowed-sources.ts';
import { snapshotRequests } from '../../../shared/repos/snapshot-requests.ts';

test.each(['http://[bad/os', 'https://host:port/os'])('%s is refused by name', (address) => {
  expect(() => topOf(address)).toThrow(`"${address}" is not an address.`);
});

test('a noarch repository comes along with any arch', async () => {
  const repos = [{ name: 'a', arches: ['noarch', 'x86_64', 's390x'] }];
  const arches = [];
  for await (const { arch } of snapshotRequests(
    undefined,
    { repos, tags: [] },
    { names: ['a'], tags: [], arches: ['x86_64'] },
  ))
    arches.push(arch);
  expect(arches).toEqual(['noarch', 'x86_64']);
});
