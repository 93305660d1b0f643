import type { SQSBatchResponse, SQSEvent, SQSRecord } from 'aws-lambda';
import type * as z from 'zod';
import type { Job } from '../runs/jobs.ts';
import { parseStored } from '../storage/format.ts';
import type { LambdaBackend } from './backend.ts';

/** Handles messages in turn, and reports those that threw so that only they are delivered again. */
export async function eachMessage(
  { telemetry }: LambdaBackend,
  event: SQSEvent,
  handle: (message: SQSRecord) => Promise<void>,
): Promise<SQSBatchResponse> {
  const response: SQSBatchResponse = { batchItemFailures: [] };
  for (const message of event.Records) {
    const { messageId, attributes } = message;
    telemetry.runId = undefined;
    try {
      await handle(message);
    } catch (error) {
      telemetry.log('error', 'Job failed', { messageId, delivery: Number(attributes.ApproximateReceiveCount), error });
      telemetry.measure('JobErrors', 1);
      response.batchItemFailures.push({ itemIdentifier: messageId });
    }
  }
  return response;
}

/** The job in a message. From here on, the logs name its run. */
export function parseJob<J extends Job>({ telemetry }: LambdaBackend, schema: z.ZodType<J>, message: SQSRecord): J {
  const job = parseStored(schema, JSON.parse(message.body), `Message ${message.messageId}`);
  telemetry.runId = job.runId;
  return job;
}
