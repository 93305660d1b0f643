import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { hashFile } from '../../../cli/pull/files.ts';
import { serve } from '../gateway.ts';
import { startKoji } from '../koji.ts';
import { atMost, type Bench, CLI, check, node } from '../measure.ts';

const BUILDS = 800;
const SPREAD = { medianBytes: 66_000 };

/** Run once, whatever --runs says: its targets are sizes. */
export async function iso(bench: Bench) {
  const koji = await startKoji(bench);
  const [mirror, dest] = ['mirror', 'dest'].map((name) => join(bench.dir, name));
  let url: string;
  const release = async (version: string) => {
    const image = await koji.ask('addIso', 'bench', version, bench.dir);
    const config = koji.configure('bench', { variant: { imageBuilds: [image.nvr] } });
    // Fetched beforehand, so that the compose's memory is that of making the recipe.
    await node(CLI, 'sync', 'bench', '--build', image.nvr, '--config', config, '--local', mirror);
    const compose = await node(CLI, 'compose', 'bench', '--config', config, '--local', mirror, '--json');
    url ??= await serve(bench, config, mirror);
    const pull = await node(CLI, 'pull', `${url}/composes/${compose.json.id}/`, dest, '--json');
    const pulled = join(dest, 'compose/Everything/x86_64/iso', image.filename);
    check(
      pull.json.built === 1 && (await hashFile(pulled)) === image.checksum,
      'the ISO was not built from its recipe',
    );
    return { image, compose, pull };
  };
  await koji.ask('add', 'bench', { count: BUILDS }, SPREAD);
  const first = await release('1');
  const changedBytes = await koji.ask('add', 'bench', { count: BUILDS / 100, step: 100, version: '2' }, SPREAD);
  const { image, compose, pull } = await release('2');

  const manifest = readFileSync(join(dest, 'compose/metadata/manifest.json'));
  const made = JSON.parse(manifest.toString()).files.filter(({ source }) => source === null);
  const sizeOf = (files) => files.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0);
  const recipeBytes = sizeOf(made.filter(({ path }) => path.includes('.recipe.')));
  const neededBytes = changedBytes + manifest.length + sizeOf(made);
  return [
    { name: 'Size of the ISO', unit: 'MB', ours: image.sizeBytes / 1e6 },
    { name: 'Changed packages', unit: 'MB', ours: changedBytes / 1e6 },
    { name: 'Second pull, transferred', unit: 'MB', ours: pull.json.bytes / 1e6 },
    atMost('Second pull, against changed packages, metadata and recipe', 'ratio', pull.json.bytes / neededBytes, 1.1),
    atMost('Recipe, of the ISO', '%', (100 * recipeBytes) / image.sizeBytes, 2),
    atMost('Compose with recipe, memory', 'MB', Math.max(first.compose.peakMb, compose.peakMb), 256),
    atMost('Pull, memory', 'MB', Math.max(first.pull.peakMb, pull.peakMb), 256),
  ];
}
