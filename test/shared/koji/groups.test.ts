import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { getGroups, KojiGroup } from '../../../shared/koji/groups.ts';
import { pinEvent } from '../../../shared/koji/listing.ts';
import { encodeResponse } from '../../../shared/koji/xmlrpc/encode.ts';
import { startHub } from '../../support/hub.ts';
import { clientOf, serve } from '../../support/loopback.ts';
import { fixturePath } from '../../support/sample.ts';

const BASE = { name: 'base', type: 'mandatory' };
const HELLO = { name: 'hello', type: 'default' };

async function groupsFrom(reply) {
  const hub = await serve((response) => response.end(reply));
  return getGroups(clientOf(hub.url), 'demo1', 1);
}

test("reads a real hub's reply", async () => {
  expect(await groupsFrom(readFileSync(fixturePath('calls/getTagGroups.response.xml')))).toEqual([
    {
      name: 'core',
      displayName: 'Core',
      description: 'Smallest useful set',
      isDefault: false,
      uservisible: true,
      biarchonly: false,
      packages: [BASE, HELLO],
      requiredGroups: [],
    },
  ]);
});

test('gives inherited groups as they were at the event, without what is blocked', async () => {
  const hub = await startHub();
  onTestFinished(() => hub.close());
  const koji = clientOf('', { hub: hub.hub, topurl: hub.topurl });
  const { id } = await pinEvent(koji, undefined);
  const members = hub.koji.group_package_listing;
  const tag_id = hub.koji.tag.get('name', 'demo1-updates').id;
  members.insert({ ...members.get('package', 'base'), tag_id, blocked: true, create_event: id });
  expect(await getGroups(koji, 'demo1-updates', id - 1)).toMatchObject([{ packages: [BASE, HELLO] }]);
  expect(await getGroups(koji, 'demo1-updates', id)).toMatchObject([{ packages: [HELLO] }]);
});

test('sorts every list, and gives data that survives JSON', async () => {
  const packagelist = [{ package: 'y', type: 'conditional', requires: 'x', basearchonly: true }, { package: 'x' }];
  const groups = await groupsFrom(
    encodeResponse([
      { name: 'b', packagelist, grouplist: [{ name: 'c' }, { name: 'a' }] },
      { name: 'a', description: null, packagelist: [], grouplist: [] },
    ]),
  );
  expect(groups).toMatchObject([
    { name: 'a', displayName: 'a', description: '' },
    {
      packages: [
        { name: 'x', type: 'mandatory' },
        { name: 'y', type: 'conditional', requires: 'x', basearchonly: true },
      ],
      requiredGroups: ['a', 'c'],
    },
  ]);
  expect(KojiGroup.array().parse(JSON.parse(JSON.stringify(groups)))).toStrictEqual(groups);
});
