import type { ScheduledEvent, SQSEvent } from 'aws-lambda';
import { openBackend } from '../shared/lambda/backend.ts';
import { settleDeadLetter } from '../shared/lambda/dead-letter.ts';
import { readEnvironment } from '../shared/lambda/environment.ts';
import { lambdaHandler } from '../shared/lambda/handler.ts';
import { eachMessage } from '../shared/lambda/messages.ts';
import { reapRuns } from '../shared/runs/ending.ts';

const env = readEnvironment(['BUCKET_NAME', 'PLAN_QUEUE_URL', 'COMPOSE_QUEUE_URL', 'ANNOUNCEMENTS_TOPIC_ARN']);
const backend = openBackend(env);

export const handler = lambdaHandler(backend, async (event: SQSEvent | ScheduledEvent) =>
  'Records' in event ? eachMessage(backend, event, (message) => settleDeadLetter(backend, message)) : reapRuns(backend),
);
