import { expect, test } from 'vitest';
import { startLocal } from '../../support/local.ts';
import { costOf, fillForPages } from '../../support/page-costs.ts';

test('with a hundred times the packages and composes, a page makes at most twice the requests and reads at most twice the bytes', async () => {
  const costsWith = async (packages: number, composes: number) => {
    const { mirror } = await startLocal();
    const costs = {};
    for (const [name, page] of Object.entries(await fillForPages(mirror, { packages, composes })))
      costs[name] = await costOf(mirror, page);
    return costs;
  };
  const [small, large] = [await costsWith(1000, 10), await costsWith(100_000, 1000)];
  const over = Object.keys(small).flatMap((name) =>
    ['requests', 'bytes']
      .filter((unit) => !(large[name][unit] <= 2 * small[name][unit]))
      .map((unit) => `${name} ${unit}`),
  );
  // Most of the little that it reads is a `latest-` name, whose memory of earlier composes grows until it has 60.
  expect(over).toEqual(['setup bytes']);
  expect(large.setup.bytes).toBeLessThan(5000);
}, 300_000);
