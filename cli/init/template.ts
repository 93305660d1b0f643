import type { Config } from '../../shared/config/schema.ts';
import { packagePath } from '../../shared/runtime/package-root.ts';
import { counted, formatBytes } from '../output.ts';
import type { Findings } from './inspect.ts';

export const FILE_HEADER: readonly string[] = [
  `# yaml-language-server: $schema=${packagePath('dist', 'koji-mirror.schema.json')}`,
  `# Every key is described in ${packagePath('docs/reference/configuration.md')}`,
];

/** Text from Koji stays one value, whatever it holds. */
const quoted = (text: string): string => JSON.stringify(text);
const list = (items: readonly string[]): string => `[${items.map(quoted).join(', ')}]`;

export function describeSigning({ sigkeys, sampled, unsigned, rpms }: Findings): string[] {
  const of = `of ${sampled}${sampled < rpms ? ' sampled' : ''} RPMs`;
  return [
    ...sigkeys.map(({ sigkey, rpms: count }) => `${quoted(sigkey).slice(1, -1)} has signed ${count} ${of}.`),
    ...(unsigned > 0 ? [`${unsigned} ${of} have no signature.`] : []),
  ];
}

export interface FirstCompose {
  readonly name: string;
  /** Files or URLs. */
  readonly publicKeys: readonly string[];
}

/** A configuration file that mirrors the tag. If no compose is asked for, it has one in comments. */
export function configText(koji: Config['koji'], tag: string, findings: Findings, compose?: FirstCompose): string {
  const sigkeys = findings.sigkeys.filter(({ suggested }) => suggested).map(({ sigkey }) => sigkey);
  const arches = list(findings.arches.length > 0 ? findings.arches : ['x86_64']);
  const given = (['hub', 'topurl', 'topdir', 'caFile', 'certFile', 'keyFile'] as const).flatMap((key) => {
    const value = koji[key];
    return value === undefined ? [] : [`  ${key}: ${quoted(value)}`];
  });
  const signing =
    sigkeys.length > 0
      ? [
          '    # In order of preference. Make sure that you trust each. Add "unsigned" to allow plain files.',
          `    sigkeys: ${list(sigkeys)}`,
        ]
      : ['    # With no sigkeys, the plain files are mirrored.', '    # sigkeys: ["1234abcd"]'];
  const composeLines = [
    'composes:',
    `  - name: ${quoted(compose?.name ?? 'nightly')}`,
    `    tag: ${quoted(tag)}`,
    `    sigkeys: ${list(sigkeys)}`,
    `    publicKeys: ${list(compose?.publicKeys ?? [])} # files or URLs. Every RPM is verified with them, and dnf gets them`,
    `    arches: ${arches}`,
    '    release: { name: My Linux, short: My, version: "1" }',
    '    type: nightly',
    '    trigger: tag-change # or manual, rate(6 hours), cron(0 3 * * ? *)',
    '    # signing: { keyFile: signing-key.asc } # signs the metadata. A stack uses a KMS key instead',
  ];
  return [
    ...FILE_HEADER,
    '',
    'koji:',
    ...given,
    `  maxConnections: ${koji.maxConnections} # to hub and topurl together`,
    '',
    'tags:',
    `  - name: ${quoted(tag)} # ${counted(findings.rpms, 'RPM')}, ${formatBytes(findings.bytes)}, at event ${findings.event}`,
    ...describeSigning(findings).map((line) => `    # ${line}`),
    ...signing,
    `    # arches: ${arches} # noarch and src come along; default: all`,
    '',
    ...composeLines.map((line) => (compose ? line : `# ${line}`)),
    '',
    'retention:',
    '  idleDays: 14 # keep a file this long after its last use',
    '  composeDays: 30 # keep a compose this long',
    '  graceDays: 7 # in a stack, a deletion can be undone for this long',
    '',
  ].join('\n');
}
