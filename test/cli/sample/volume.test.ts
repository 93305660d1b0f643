import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { loadVolume } from '../../../cli/sample/volume.ts';
import { expected, RPM_TAGS } from '../../support/sample.ts';

const volume = loadVolume();

test.each([...RPM_TAGS, 'demo1-artifacts'])('holds the written files of %s and not the unwritten ones', (tag) => {
  const { files } = expected(tag);
  const found = files.map(({ path }) => {
    const bytes = volume.get(path);
    return bytes && createHash('sha256').update(bytes).digest('hex');
  });
  expect(found).toEqual(files.map((file) => (file.onVolume ? file.sha256 : undefined)));
});

test('shows a build on another volume at its default path too', () => {
  const path = 'packages/archived/1.0/1.demo1/noarch/archived-1.0-1.demo1.noarch.rpm';
  expect(volume.get(path)).toHaveLength(7038);
  expect(volume.get(path)).toEqual(volume.get(`vol/archive/${path}`));
});
