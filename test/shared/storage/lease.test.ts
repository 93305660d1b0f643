import { expect, test, vi } from 'vitest';
import { Lease } from '../../../shared/storage/lease.ts';
import { startLocal } from '../../support/local.ts';

test.each([0, 1])('late copies of its requests cannot undo what a holder recorded, after %i others', async (others) => {
  const { table, now } = (await startLocal()).mirror;
  const key = { pk: 'thing', sk: '-' };
  if (others) await (await Lease.acquire(table, key, now)).release();
  const update = vi.spyOn(table, 'update');
  const lease = await Lease.acquire(table, key, now);
  await lease.renew({ stored: undefined });
  const late = [...update.mock.calls];
  expect(await lease.release({ stored: 'new' })).toBe(true);

  for (const request of late) await table.update(...request);
  expect(await table.get(key)).toMatchObject({ stored: 'new' });
});
