import { type ComponentRpm, describeBuild, type Provenance, provenanceOf } from '../../shared/koji/provenance.ts';
import { type BuildInventory, type InventoryFile, inventoryOf } from '../../shared/mirror/build-inventory.ts';
import { hubReaderOf } from '../../shared/mirror/hub-reader.ts';
import { interrupted } from '../interrupt.ts';
import { kojiClient } from '../local/mirror.ts';
import { type CommonOptions, loadConfig } from '../options.ts';
import { columns, counted, printNote, printResult } from '../output.ts';
import { withTarget } from '../target.ts';

const RPMS_SHOWN = 20;

export function show(nvr: string, options: CommonOptions): Promise<boolean> {
  // The command asks the hub itself, so here Koji's address goes with --stack too.
  const where = options.stack ? { stack: options.stack } : options;
  return withTarget(where, {}, async ({ store, table }) => {
    const config = loadConfig(options);
    const koji = kojiClient(config.koji);
    try {
      const signal = interrupted();
      const build = await describeBuild(koji, nvr, signal);
      const provenance = await provenanceOf(koji, build, signal);
      const inventory = await inventoryOf(hubReaderOf({ koji, store, config }, signal), table, build);
      const ok = inventory.problems.length === 0;
      for (const problem of inventory.problems) printNote(problem);
      printResult(options.json, { ok, ...provenance, ...inventory }, [...origin(provenance), '', ...held(inventory)]);
      return ok;
    } finally {
      await koji.close();
    }
  });
}

function origin(build: Provenance): string[] {
  const words = (...parts: unknown[]): string => parts.filter(Boolean).join(' ');
  const facts: [label: string, values: readonly (string | number | null)[]][] = [
    ['Build', [`${build.nvr} (${build.id}), ${build.state}`]],
    ['Source', [build.source]],
    ['Task', [build.task]],
    ['Generator', [build.generator]],
    [
      'Buildroots',
      build.buildroots.map(({ id, generator, generatorVersion, type, arch, host, tag, rpms }) =>
        words(
          `${id}:`,
          generator,
          generatorVersion,
          type,
          arch,
          host && `on ${host}`,
          tag && `from ${tag}`,
          rpms.length > 0 && `with ${counted(rpms.length, 'RPM')}`,
        ),
      ),
    ],
    [
      'Parents',
      build.parents.map(
        ({ id, nvr, state, depth }) =>
          '  '.repeat(depth - 1) + words(nvr ?? `build ${id}`, state !== 'complete' && `(${state})`),
      ),
    ],
    ['Pull specs', build.pullSpecs],
    ['Digests', Object.values(build.digests)],
    ['Sources for', [build.sourcesFor]],
    ['Remote sources', build.remoteSources.map(({ name, url }) => words(name, url))],
    ['Components', build.components.flatMap(({ archive, rpms }) => [`in ${archive}:`, ...listed(rpms)])],
  ];
  return columns(
    facts.flatMap(([label, values]) =>
      values.filter((value) => value !== null).map((value, index) => [index === 0 ? label : '', String(value)]),
    ),
  );
}

function listed(rpms: readonly ComponentRpm[]): string[] {
  const lines = rpms.slice(0, RPMS_SHOWN).map(({ nvra, external }) => `  ${nvra}${external ? ' (external)' : ''}`);
  return rpms.length > RPMS_SHOWN ? [...lines, `  and ${rpms.length - RPMS_SHOWN} more, which --json lists`] : lines;
}

function held({ files, metadataOnly }: BuildInventory): string[] {
  const how = ({ verifiedBy, rebuilt }: InventoryFile): string =>
    `${verifiedBy === 'none' ? 'nothing' : (verifiedBy ?? '')}${rebuilt ? ' (plain RPM plus signature)' : ''}`;
  const rows = [
    ...files.map((file) => [file.state, how(file), file.type, file.path]),
    ...metadataOnly.map((name) => ['no file in Koji', '', '', name]),
  ];
  const mirrored = files.filter(({ state }) => state === 'mirrored').length;
  return [
    `${mirrored} of ${counted(files.length, 'file')} mirrored.`,
    ...(rows.length > 0 ? columns([['STATE', 'VERIFIED BY', 'TYPE', 'FILE'], ...rows]) : []),
  ];
}
