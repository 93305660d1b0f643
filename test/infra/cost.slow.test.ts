import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { idleCost } from './idle-cost.ts';
import { SETTINGS } from './settings.ts';
import { byDefault, synth } from './synth.ts';

/** The figures in a row of the cost page, by the start of its first cell. */
function stated(label: string) {
  const row = readFileSync('docs/design/benchmarks.md', 'utf8')
    .split('\n')
    .find((line) => line.replaceAll('*', '').startsWith(`| ${label}`));
  return row
    .split('|')
    .slice(2, -1)
    .map((cell) => cell.replaceAll('*', '').trim());
}

test('an idle stack costs under $3 a month with the free tier or without its dashboard, and what the cost page says', () => {
  const templates = [byDefault(), synth({ stack: { dashboard: false } }), synth({ stack: { monitoring: 'full' } })].map(
    ({ template }) => template,
  );
  expect(idleCost(templates[0], { freeTier: true }).total).toBeLessThan(3);
  expect(idleCost(templates[1]).total).toBeLessThan(3);
  const totals = (freeTier: boolean) => templates.map((template) => idleCost(template, { freeTier }).total.toFixed(2));
  expect(stated('Idle, in all')).toEqual(totals(false));
  expect(stated('Idle, in an account')).toEqual(totals(true));
});

test('with every option, the dashboard has few enough metrics to be free', () => {
  const { Resources } = synth(SETTINGS.at(-1).config).template;
  const { Properties } = Object.values(Resources).find(({ Type }) => Type === 'AWS::CloudWatch::Dashboard');
  const body = Properties.DashboardBody['Fn::Join'][1].map((part) => (typeof part === 'string' ? part : 'x')).join('');
  const metrics = JSON.parse(body).widgets.flatMap(({ properties }) => properties.metrics ?? []);
  expect(metrics.length).toBeGreaterThan(0);
  expect(metrics.length).toBeLessThanOrEqual(50);
});
