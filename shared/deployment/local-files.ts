import type { Problem } from '../config/problems.ts';
import { isDirectory, REPO_FILE_KEYS, type RepoConfig } from '../config/repos.ts';
import type { Config } from '../config/schema.ts';

const KOJI_FILE_KEYS = ['certFile', 'keyFile', 'caFile'] as const;

interface Settings {
  readonly koji: Pick<Config['koji'], (typeof KOJI_FILE_KEYS)[number]>;
  readonly repos: readonly Pick<
    RepoConfig,
    'name' | 'url' | 'fallbackUrls' | 'secret' | (typeof REPO_FILE_KEYS)[number]
  >[];
}

/** The files and directories of this machine that a stack would need, and cannot have. */
export function filesLeftBehind({ koji, repos }: Settings, hasKojiSecret: boolean): Problem[] {
  const problems: Problem[] = [];
  const kojiFile = KOJI_FILE_KEYS.find((key) => koji[key] !== undefined);
  if (kojiFile && !hasKojiSecret) {
    const message =
      `koji.${kojiFile} is a file on this machine, and is never deployed. Put its content in a Secrets Manager ` +
      'secret and name that in stack.kojiSecret, as docs/tasks/deployment.md shows.';
    problems.push({ path: ['koji', kojiFile], message });
  }
  for (const [at, repo] of repos.entries()) {
    if ([repo.url ?? [], repo.fallbackUrls].flat().some(isDirectory)) {
      const message = `The repository ${repo.name} is a directory, which a stack cannot read. Give it a URL.`;
      problems.push({ path: ['repos', at, 'url'], message });
    }
    const file = REPO_FILE_KEYS.find((key) => repo[key] !== undefined);
    if (file && repo.secret === undefined) {
      const message =
        `The ${file} of the repository ${repo.name} is a file on this machine, and is never deployed. Put its ` +
        'content in a Secrets Manager secret and name that in its secret, as docs/tasks/repositories.md shows.';
      problems.push({ path: ['repos', at, file], message });
    }
  }
  return problems;
}
