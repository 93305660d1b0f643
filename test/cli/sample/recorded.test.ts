import { readdirSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startSampleHub } from '../../../cli/sample/server.ts';
import { KojiFault } from '../../../shared/koji/errors.ts';
import { ResponseDecoder } from '../../../shared/koji/xmlrpc/decode.ts';
import { fixturePath } from '../../support/sample.ts';

const recorded = (name, side) => readFileSync(fixturePath('calls', `${name}.${side}.xml`));
const NAMES = readdirSync(fixturePath('calls'))
  .filter((file) => file.endsWith('.request.xml'))
  .map((file) => file.replace('.request.xml', ''));

const sorted = (rows, key) => rows.toSorted((a, b) => key(a).localeCompare(key(b)));

// The parts of a reply that are not Koji's data.
const COMPARABLE = {
  // Koji's queries for these have no ORDER BY. The order of the builds is defined, and is compared.
  listTaggedRPMS: ([rpms, builds]) => [sorted(rpms, (rpm) => `${rpm.id} ${rpm.sigkey}`), builds],
  listTaggedArchives: ([archives, builds]) => [sorted(archives, (archive) => `${archive.id}`), builds],
  listArchives: (archives) => sorted(archives, (archive) => `${archive.id}`),
  listRPMs: (rpms) => sorted(rpms, (rpm) => `${rpm.id}`),
  listPackages: (packages) => sorted(packages, (pkg) => pkg.package_name),
  // Times from the recording machine's disk.
  listTaskOutput: (files) =>
    JSON.parse(JSON.stringify(files, (key, value) => (/^st_.time$/.test(key) ? typeof value : value))),
  // A Python traceback.
  multiCall: (results) => results.map((result) => (result.traceback ? { ...result, traceback: [] } : result)),
};

function decode(name, xml) {
  const decoder = new ResponseDecoder();
  try {
    decoder.write(xml);
    const value = decoder.end();
    return COMPARABLE[name.split('-')[0]]?.(value) ?? value;
  } catch (error) {
    if (!(error instanceof KojiFault)) throw error;
    return { fault: error.code, message: error.message };
  }
}

// Each call gets a new hub, so the cacheonly calls find the cache as the recording did.
async function replay(name) {
  const { hub, close } = await startSampleHub();
  onTestFinished(close);
  const response = await fetch(hub, { method: 'POST', body: recorded(name, 'request') });
  expect(response.status).toBe(200);
  return [Buffer.from(await response.arrayBuffer()), recorded(name, 'response')].map((xml) => decode(name, xml));
}

test.each(NAMES.filter((name) => name !== 'system.listMethods'))('answers %s as the real hub did', async (name) => {
  const [ours, real] = await replay(name);
  expect(ours).toStrictEqual(real);
});

test('lists only methods that the real hub has', async () => {
  const [ours, real] = await replay('system.listMethods');
  expect(ours).toContain('listTaggedRPMS');
  expect(ours.filter((name) => !real.includes(name))).toEqual([]);
});
