import { openBackend } from '../shared/lambda/backend.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { gatewayHandler } from '../shared/lambda/gateway-handler.ts';

const env = readEnvironment([
  'BUCKET_NAME',
  'PLAN_QUEUE_URL',
  'KOJI_CONNECTIONS',
  'EVENTS_QUEUE_URL',
  'GATEWAY_SECRET_ID',
  'EVENTS_SECRET_ID',
]);

export const handler = gatewayHandler(openBackend(env), env);
