import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadVolume } from '../../cli/sample/volume.ts';
import { AWKWARD } from '../shared/repodata/awkward.ts';
import { all, type Element, made, packageOf, parseXml, write, xmlOf } from '../shared/repodata/write.ts';

const RPMS_FOLDER = process.env.KOJI_MIRROR_TEST_RPMS ?? '';

function createrepo(packages) {
  const dir = mkdtempSync(join(tmpdir(), 'koji-mirror-createrepo-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  for (const { href, bytes } of packages) {
    mkdirSync(dirname(join(dir, href)), { recursive: true });
    writeFileSync(join(dir, href), bytes);
  }
  const { error, stderr } = spawnSync('createrepo_c', ['--no-database', '--general-compress-type=gz', dir]);
  if (error) throw new Error('Cannot run createrepo_c. Install the createrepo-c package.', { cause: error });
  const names = readdirSync(join(dir, 'repodata'));
  expect(names, String(stderr)).toContain('repomd.xml');
  return { files: names.map((name) => ({ name, body: readFileSync(join(dir, 'repodata', name)) })) };
}

/** Every attribute and text by its place, so that order counts too. */
function fieldsOf({ attributes, text, children }: Element, path: string): [string, string][] {
  const seen = {};
  return [
    [path, text],
    [`${path} children`, children.map(({ name }) => name).join()],
    ...Object.entries(attributes).map(([name, value]): [string, string] => [`${path}@${name}`, value]),
    ...children.flatMap((child) => {
      seen[child.name] = (seen[child.name] ?? 0) + 1;
      return fieldsOf(child, `${path}/${child.name}${seen[child.name] > 1 ? `[${seen[child.name]}]` : ''}`);
    }),
  ];
}

/** By the package's SHA-256. */
function packagesOf(repository) {
  const packages = new Map<string, Record<string, string>>();
  for (const document of ['primary', 'filelists', 'other']) {
    const root = parseXml(xmlOf(repository, document));
    const { packages: count, ...namespaces } = root.attributes;
    expect(root.children).toHaveLength(Number(count));
    for (const element of root.children) {
      const id = element.attributes.pkgid ?? all(element, 'checksum')[0].text;
      const fields = Object.fromEntries(fieldsOf(element, document));
      packages.set(id, {
        ...packages.get(id),
        ...fields,
        [`${document} root`]: JSON.stringify([root.name, namespaces]),
      });
    }
  }
  return packages;
}

/** All but the file's time, which createrepo_c takes from the disk. docs/reference/repodata.md explains each kind. */
async function compare(packages) {
  const [ours, theirs] = [await write(packages), createrepo(packages)].map(packagesOf);
  const result = { onlyOurs: [], differences: [], compared: 0 };
  for (const pkg of packages) {
    const [our, their] = [ours.get(pkg.sha256), theirs.get(pkg.sha256)];
    expect(our, pkg.href).toBeDefined();
    if (!our || !their) {
      result.onlyOurs.push(pkg);
      continue;
    }
    result.compared++;
    for (const field of Object.keys({ ...our, ...their })) {
      if (our[field] === their[field] || field === 'primary/time@file') continue;
      result.differences.push({ href: pkg.href, field, ours: our[field], theirs: their[field] });
    }
  }
  return result;
}

/** One for each content, since the SHA-256 is what pairs them. */
function distinct(files: [string, Buffer][]) {
  const packages = files.map(([path, bytes]) => packageOf(path, bytes));
  return [...new Map(packages.map((pkg) => [pkg.sha256, pkg])).values()];
}

test("the sample's repodata equals createrepo_c's, which loses the package with a control character", async () => {
  const { differences, onlyOurs, compared } = await compare(
    distinct([...loadVolume()].filter(([path]) => path.endsWith('.rpm'))),
  );
  expect(differences).toEqual([]);
  expect(new Set(onlyOurs.map(({ header }) => header.name))).toEqual(new Set(['snapshot']));
  expect(compared).toBeGreaterThan(100);
});

test('awkward dependencies, files, changelogs and sizes come out as createrepo_c writes them', async () => {
  expect(await compare(Object.values(AWKWARD))).toMatchObject({ differences: [], onlyOurs: [] });
});

test('Latin-1 signs are kept, where createrepo_c drops them', async () => {
  const { differences } = await compare([made({ description: Buffer.from('©é', 'latin1') })]);
  expect(differences).toMatchObject([{ field: 'primary/description', ours: '©é', theirs: 'é' }]);
});

test.runIf(RPMS_FOLDER)("the repodata of the RPMs in KOJI_MIRROR_TEST_RPMS equals createrepo_c's", async () => {
  const paths = readdirSync(RPMS_FOLDER, { recursive: true, encoding: 'utf8' }).filter((path) => path.endsWith('.rpm'));
  const packages = distinct(paths.map((path) => [path, readFileSync(join(RPMS_FOLDER, path))]));
  const { differences, onlyOurs, compared } = await compare(packages);
  // The next test has this difference from 0.17.
  const ofTransactions = packages.filter(({ header }) => header.requires.some(([, flags]) => flags & (128 | 32)));
  const isTransaction = ({ href, field, ours }) =>
    field.endsWith('@pre') && ours === '1' && ofTransactions.some((pkg) => pkg.href === href);
  const isLatin1Loss = ({ ours, theirs }) => ours?.replace(/[\x80-\xbf]/g, '') === theirs;
  expect(differences.filter((difference) => !isLatin1Loss(difference) && !isTransaction(difference))).toEqual([]);
  expect(onlyOurs.map(({ href }) => href)).toEqual([]);
  expect(compared).toBeGreaterThan(0);
});

test('Requires(pretrans) and Requires(posttrans) are marked as current createrepo_c marks them, and 0.17 does not', async () => {
  const requires = [
    ['early', 128, ''],
    ['late', 32, ''],
  ];
  const { differences } = await compare([made({ requires })]);
  expect(differences.map(({ field, ours }) => [field.split('@')[1], ours])).toEqual([
    ['pre', '1'],
    ['pre', '1'],
  ]);
});
