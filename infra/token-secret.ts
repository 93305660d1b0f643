import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import type { Construct } from 'constructs';

/** A generated token, as `tokenReader` reads it. */
export function createTokenSecret(scope: Construct, id: string, description: string): Secret {
  return new Secret(scope, id, {
    description,
    // Changing any of this would replace the token of every stack at its next deployment.
    generateSecretString: {
      secretStringTemplate: '{}',
      generateStringKey: 'token',
      passwordLength: 40,
      // Letters and digits fit in a URL as they are.
      excludePunctuation: true,
    },
  });
}
