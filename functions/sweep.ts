import { openBackend } from '../shared/lambda/backend.ts';
import { readBundledConfig } from '../shared/lambda/bundled-config.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { lambdaHandler } from '../shared/lambda/handler.ts';
import { sweep } from '../shared/retention/sweep.ts';

const backend = openBackend(readEnvironment(['BUCKET_NAME']));
const { retention, tags } = readBundledConfig();
const policy = { ...retention, tags: tags.map(({ name }) => name) };

export const handler = lambdaHandler(
  backend,
  async (_event: unknown, { signal }) => (await sweep(backend, policy, signal)).status,
);
