import { expect, test } from 'vitest';
import { startLocal } from '../../support/local.ts';
import { costOf, fillForPages } from '../../support/page-costs.ts';

test('with a hundred times the packages and composes, no page makes twice the requests or reads twice the bytes', async () => {
  const costsWith = async (packages: number, composes: number) => {
    const { mirror } = await startLocal();
    const costs = {};
    for (const [name, page] of Object.entries(await fillForPages(mirror, { packages, composes })))
      costs[name] = await costOf(mirror, page);
    return costs;
  };
  const [small, large] = [await costsWith(1000, 10), await costsWith(100_000, 1000)];
  for (const name of Object.keys(small)) {
    for (const unit of ['requests', 'bytes']) {
      expect(small[name][unit]).toBeGreaterThan(0);
      expect.soft(large[name][unit] / small[name][unit], `${unit} of the ${name}`).toBeLessThanOrEqual(2);
    }
  }
}, 300_000);
