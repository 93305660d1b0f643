import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { mirrorOpener } from '../shared/lambda/mirror.ts';
import { watchHandler } from '../shared/lambda/watch-handler.ts';

const env = readEnvironment(['BUCKET_NAME', 'PLAN_QUEUE_URL', 'EVENTS_QUEUE_URL', 'KOJI_CONNECTIONS']);
const backend = openBackend(env);

export const handler = watchHandler(backend, mirrorOpener(backend, env), env.EVENTS_QUEUE_URL);
