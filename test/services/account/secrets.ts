import { randomInt, randomUUID } from 'node:crypto';
import { arnOf, type Stack } from './stack.ts';

export type Secrets = ReturnType<typeof createSecrets>;

/** Secrets Manager: the template's secrets, and those that were in the account before. */
export function createSecrets(stack: Stack, existing: Record<string, string>) {
  const secret = (name: string, value: string) => ({
    name,
    arn: arnOf('secretsmanager', `secret:${name}-AbCdEf`),
    stages: { AWSCURRENT: value } as Record<string, string>,
  });
  const all = [
    ...Object.entries(existing).map(([name, value]) => secret(name, value)),
    ...stack
      .ofType('AWS::SecretsManager::Secret')
      .map(({ name, props }) => secret(name, props.SecretString ?? generate(props.GenerateSecretString ?? {}))),
  ];
  const find = (id: string) => all.find(({ name, arn }) => [name, arn, arn.replace(/-AbCdEf$/, '')].includes(id));
  const secrets = {
    arnOf: (id: string) => find(id)?.arn ?? (id.startsWith('arn:') ? id : secret(id, '').arn),
    get: (id: string, stage = 'AWSCURRENT') => find(id)?.stages[stage],
    /** The value until now becomes AWSPREVIOUS. */
    put(id: string, value: string) {
      const found = find(id);
      if (!found) throw new Error(`There is no secret ${id}.`);
      found.stages = { AWSCURRENT: value, AWSPREVIOUS: found.stages.AWSCURRENT };
    },
    /** The reply to GetSecretValue or PutSecretValue. Undefined if there is no such secret or stage. */
    answer({ SecretId, SecretString, VersionStage = 'AWSCURRENT' }) {
      const found = find(SecretId);
      if (found && SecretString !== undefined) secrets.put(SecretId, SecretString);
      const value = found?.stages[VersionStage];
      if (!found || value === undefined) return undefined;
      return {
        ARN: found.arn,
        Name: found.name,
        SecretString: value,
        VersionId: randomUUID(),
        VersionStages: [VersionStage],
      };
    },
  };
  return secrets;
}

function generate({
  PasswordLength = 32,
  ExcludeCharacters = '',
  ExcludePunctuation,
  SecretStringTemplate,
  GenerateStringKey,
}) {
  const printable = Array.from({ length: 94 }, (_, index) => String.fromCharCode(33 + index));
  const allowed = printable.filter(
    (char) => !ExcludeCharacters.includes(char) && !(ExcludePunctuation && /[\W_]/.test(char)),
  );
  const password = Array.from({ length: PasswordLength }, () => allowed[randomInt(allowed.length)]).join('');
  return GenerateStringKey
    ? JSON.stringify({ ...JSON.parse(SecretStringTemplate), [GenerateStringKey]: password })
    : password;
}
