import { isKeyUrl } from '../config/public-keys.ts';
import { type Category, treePath } from './names.ts';
import type { Compose } from './records.ts';

/** dnf reads this variable from /etc/dnf/vars, so the file itself holds no secret. */
export const TOKEN_VARIABLE = 'koji_mirror_token';

const SECTIONS: [Category, string][] = [
  ['binary', ''],
  ['debug', '-debuginfo'],
  ['source', '-source'],
];

/** A variant's `.repo` file. It is made when asked for, because only then is the compose's address known. */
export function repoFile(
  { name, title, publicKeys }: Pick<Compose, 'name' | 'title' | 'publicKeys'>,
  variant: string,
  composeUrl: string,
  needsToken: boolean,
): string {
  const keys = publicKeys.map((key) => (isKeyUrl(key) ? key : `${composeUrl}/${key}`));
  const sections = SECTIONS.map(([category, suffix]) =>
    [
      `[${`${name}-${variant}${suffix}`.replace(/[^\w.-]/g, '_')}]`,
      `name=${title.replace(/\s+/g, ' ')} - ${variant}${suffix.replace('-', ' - ')}`,
      `baseurl=${composeUrl}/compose/${treePath(variant, '$basearch', category)}/`,
      `enabled=${Number(category === 'binary')}`,
      'gpgcheck=1',
      ...(keys.length > 0 ? [`gpgkey=${keys.join(' ')}`] : []),
      ...(needsToken ? ['username=mirror', `password=$${TOKEN_VARIABLE}`] : []),
      'metadata_expire=1h',
      '',
    ].join('\n'),
  );
  return sections.join('\n');
}
