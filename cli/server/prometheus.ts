// Prometheus's text format.

export const PROMETHEUS_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export type Sample = readonly [labels: Readonly<Record<string, string>>, value: number];

/** A name that ends in `_total` is a counter, and any other a gauge. */
export type Family = readonly [name: string, help: string, samples: number | readonly Sample[]];

export function prometheusText(families: readonly Family[]): string {
  const lines = families.flatMap(([name, help, samples]) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${name.endsWith('_total') ? 'counter' : 'gauge'}`,
    ...(typeof samples === 'number'
      ? [`${name} ${samples}`]
      : samples.map(([labels, value]) => `${name}{${labelsText(labels)}} ${value}`)),
  ]);
  return `${lines.join('\n')}\n`;
}

function labelsText(labels: Sample[0]): string {
  return Object.entries(labels)
    .map(([name, value]) => `${name}="${value.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`)
    .join();
}
