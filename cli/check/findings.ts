// What commands find wrong only after the configuration has been read: its keys, certificates and references.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { usableKeys } from '../../shared/compose/compose-keys.ts';
import type { Problem } from '../../shared/config/problems.ts';
import { isKeyText, isKeyUrl } from '../../shared/config/public-keys.ts';
import { isDirectory, withArch } from '../../shared/config/repos.ts';
import type { KeyPath } from '../../shared/config/shape.ts';
import { readSmallFile, readTextFile } from '../../shared/config/text.ts';
import { splitConnections } from '../../shared/deployment/connections.ts';
import { filesLeftBehind } from '../../shared/deployment/local-files.ts';
import { secureContextOf } from '../../shared/koji/http/tls.ts';
import { UsageError } from '../../shared/runtime/errors.ts';
import type { Outline } from '../config-outline.ts';
import { PASSWORD_VARIABLE } from '../relay/broker.ts';
import { fileSigner } from '../signing-key.ts';

export type Place = 'directory' | 'stack';

/** A warning is about something that no command refuses outright. */
export type Finding = Problem & { readonly isWarning?: boolean };

type Locate = (path: string) => string;

export async function findingsOf(outline: Outline, place: Place, locate: Locate): Promise<Finding[]> {
  const { relay } = outline;
  const lacksPassword = relay.user !== undefined && !process.env[PASSWORD_VARIABLE];
  return [
    ...(await publicKeyFindings(outline, locate)),
    ...lookasideFindings(outline),
    ...(await certificateFindings(['relay'], relay, locate)),
    ...(lacksPassword ? [warning(['relay', 'user'], `relay will need its password in ${PASSWORD_VARIABLE}.`)] : []),
    ...(await (place === 'stack' ? stackFindings(outline) : directoryFindings(outline, locate))),
  ];
}

function warning(path: KeyPath, message: string): Finding {
  return { path, message, isWarning: true };
}

/** The refusal of a step that a command would take, if it is refused. */
async function refusalOf(path: KeyPath, step: () => unknown): Promise<Finding[]> {
  try {
    await step();
    return [];
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    return [{ path, message: error.message }];
  }
}

async function stackFindings(outline: Outline): Promise<Finding[]> {
  const { maxConnections } = outline.koji;
  return [
    ...filesLeftBehind(outline, outline.stack?.kojiSecret !== undefined),
    ...(await refusalOf(['koji', 'maxConnections'], () => maxConnections && splitConnections(maxConnections))),
  ];
}

async function directoryFindings({ koji, composes, repos }: Outline, locate: Locate): Promise<Finding[]> {
  const findings = await certificateFindings(['koji'], koji, locate);
  if (koji.topdir !== undefined && !existsSync(join(locate(koji.topdir), 'packages')))
    findings.push(warning(['koji', 'topdir'], `${locate(koji.topdir)} has no packages folder. Is it mounted?`));
  for (const [at, { name, signing }] of composes.entries()) {
    const signed = { composes: [{ name, signing: { keyFile: signing?.keyFile && locate(signing.keyFile) } }] };
    const sign = (): unknown => signing && fileSigner(signed, name, Date.now());
    findings.push(...(await refusalOf(['composes', at, 'signing'], sign)));
  }
  for (const [at, repo] of repos.entries()) {
    const { queryFile, url = '', arches } = repo;
    findings.push(
      ...(await certificateFindings(['repos', at], repo, locate)),
      ...(await refusalOf(['repos', at, 'queryFile'], () => queryFile && readSmallFile(locate(queryFile)))),
    );
    const folder = url.replace(/^file:\/\/(?=\/)/, '');
    const tops = folder !== '' && isDirectory(folder) ? arches.map((arch) => locate(withArch(folder, arch))) : [];
    for (const top of new Set(tops)) {
      if (!existsSync(join(top, 'repodata/repomd.xml')))
        findings.push(warning(['repos', at, 'url'], `${top} has no repodata/repomd.xml yet.`));
    }
  }
  return findings;
}

async function certificateFindings(
  at: KeyPath,
  files: Pick<Outline['koji'], 'caFile' | 'certFile' | 'keyFile'>,
  locate: Locate,
): Promise<Finding[]> {
  const read = (file: string | undefined): string | undefined => file && readSmallFile(locate(file)).toString();
  const { caFile, certFile, keyFile } = files;
  const ofKey = await refusalOf([...at, 'keyFile'], () => read(keyFile));
  const findings = [
    ...(await refusalOf([...at, 'caFile'], () => secureContextOf({ ca: read(caFile) }))),
    ...(await refusalOf([...at, certFile === undefined ? 'keyFile' : 'certFile'], () => {
      const cert = read(certFile);
      return ofKey.length === 0 && secureContextOf({ cert, key: read(keyFile) });
    })),
    ...ofKey,
  ];
  // The messages were written for Koji's files, and the key's path says whose these are.
  return findings.map(({ path, message }) => ({
    path,
    message: message.replace("Koji's", 'The').replace(' for Koji', ''),
  }));
}

async function publicKeyFindings(outline: Outline, locate: Locate): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const section of ['composes', 'repos'] as const) {
    for (const [at, { publicKeys }] of outline[section].entries()) {
      for (const [index, key] of publicKeys.entries()) {
        const text = key.includes('\n') || isKeyUrl(key) ? key : textIfReadable(locate(key));
        // The schema has named a file that is missing, or is no key at all.
        const use = (): unknown => isKeyText(text) && usableKeys(Buffer.from(text), 'this key');
        findings.push(...(await refusalOf([section, at, 'publicKeys', index], use)));
      }
    }
  }
  return findings;
}

function textIfReadable(file: string): string {
  try {
    return readTextFile(file);
  } catch {
    return '';
  }
}

function lookasideFindings(outline: Outline): Finding[] {
  return outline.composes.flatMap(({ variants }, at) =>
    Object.entries(variants).flatMap(([uid, { lookaside, byArch }]) =>
      [...new Set([lookaside, ...Object.values(byArch).map((own) => own.lookaside)].flat())].flatMap(
        (source) => lookasideFinding(outline, source, ['composes', at, 'variants', uid, 'lookaside']) ?? [],
      ),
    ),
  );
}

function lookasideFinding({ tags, repos, composes }: Outline, source: string, path: KeyPath): Finding | undefined {
  const [, kind, name = ''] = /^(repo|external|compose):([^/]*)/.exec(source) ?? [];
  const isNamed = (entry: { readonly name: string }): boolean => entry.name === name;
  const lenders = tags.filter(({ externalRepos }) => externalRepos);
  // The name of one of Koji's external repositories will do too, and only the hub knows those.
  if (kind === 'repo' && !repos.some(isNamed))
    return { path, message: `${source} names no entry of repos. Add it there.`, isWarning: lenders.length > 0 };
  if (kind === 'external' && !lenders.some(isNamed))
    return { path, message: `${source} is not mirrored. List ${name} in tags, with externalRepos: true.` };
  if (kind === 'compose' && !composes.some(isNamed) && !/^latest-|-\d{8}\./.test(name))
    return warning(path, `${source} names no entry of composes. The mirror must have a finished compose of that name.`);
  return undefined;
}
