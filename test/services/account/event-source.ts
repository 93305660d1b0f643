import { setTimeout as sleep } from 'node:timers/promises';
import {
  ChangeMessageVisibilityCommand,
  DeleteMessageCommand,
  type Message,
  ReceiveMessageCommand,
  type SQSClient,
} from '@aws-sdk/client-sqs';
import type { Lambda } from './lambda.ts';
import { REGION, type Resource } from './stack.ts';

const POLL_MS = 100;
/** Where a mapping sets no limit, Lambda starts with this many invocations. */
const DEFAULT_CONCURRENCY = 5;

/** What Lambda checks before it creates a mapping. */
export async function checkEventSource(queue: Resource, lambda: Lambda) {
  for (const action of ['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes']) {
    if (!(await lambda.caller.may({ action, resource: queue.arn }))) {
      throw new Error(`Lambda refuses the event source: ${lambda.label} may not ${action} on ${queue.label}.`);
    }
  }
  if ((queue.props.VisibilityTimeout ?? 30) < lambda.timeoutSeconds) {
    throw new Error(
      `Lambda refuses the event source: the visibility of ${queue.label} is less than the timeout of ${lambda.label}.`,
    );
  }
}

/** Feeds a function from a queue until the signal. A message that failed comes back after `maxWaitSeconds`. */
export async function pollQueue(
  sqs: SQSClient,
  { props }: Resource,
  queue: Resource,
  lambda: Lambda,
  maxWaitSeconds: number,
  signal: AbortSignal,
) {
  const QueueUrl = queue.ref;
  const { BatchSize = 10, ScalingConfig, FunctionResponseTypes = [] } = props;

  async function deliver(messages: Message[]) {
    const { result, error } = await lambda.invoke({ Records: messages.map((message) => recordOf(message, queue)) });
    const reported = FunctionResponseTypes.includes('ReportBatchItemFailures') ? (result?.batchItemFailures ?? []) : [];
    const failed = reported.map(({ itemIdentifier }) => itemIdentifier);
    const allFailed = error || failed.some((id) => !messages.some(({ MessageId }) => MessageId === id));
    const VisibilityTimeout = Math.min(maxWaitSeconds, queue.props.VisibilityTimeout ?? 30);
    for (const { MessageId, ReceiptHandle } of messages) {
      const command =
        allFailed || failed.includes(MessageId)
          ? new ChangeMessageVisibilityCommand({ QueueUrl, ReceiptHandle, VisibilityTimeout })
          : new DeleteMessageCommand({ QueueUrl, ReceiptHandle });
      // The function may have released the message itself, and so made this receipt stale.
      await sqs.send(command).catch((problem) => {
        if (!/MessageNotInflight|ReceiptHandleIsInvalid/.test(problem.name)) throw problem;
      });
    }
  }

  async function receive() {
    const messages: Message[] = [];
    const attributes = { MessageSystemAttributeNames: ['All'], MessageAttributeNames: ['All'] };
    for (let more = true; more && messages.length < BatchSize; ) {
      const MaxNumberOfMessages = Math.min(10, BatchSize - messages.length);
      const { Messages = [] } = await sqs.send(
        new ReceiveMessageCommand({ QueueUrl, MaxNumberOfMessages, WaitTimeSeconds: 0, ...attributes }),
      );
      messages.push(...Messages);
      more = Messages.length === MaxNumberOfMessages;
    }
    return messages;
  }

  const running = new Set<Promise<unknown>>();
  const errors: unknown[] = [];
  while (!signal.aborted && errors.length === 0) {
    const messages = running.size < (ScalingConfig?.MaximumConcurrency ?? DEFAULT_CONCURRENCY) ? await receive() : [];
    if (messages.length === 0) {
      await sleep(POLL_MS);
      continue;
    }
    const delivery = deliver(messages)
      .catch((error) => errors.push(error))
      .finally(() => running.delete(delivery));
    running.add(delivery);
  }
  await Promise.all(running);
  if (errors.length > 0) throw errors[0];
}

function recordOf(message: Message, queue: Resource) {
  const attributes = Object.entries(message.MessageAttributes ?? {});
  return {
    messageId: message.MessageId,
    receiptHandle: message.ReceiptHandle,
    body: message.Body,
    md5OfBody: message.MD5OfBody,
    attributes: message.Attributes,
    messageAttributes: Object.fromEntries(
      attributes.map(([name, value]) => [name, { dataType: value.DataType, stringValue: value.StringValue }]),
    ),
    eventSource: 'aws:sqs',
    eventSourceARN: queue.arn,
    awsRegion: REGION,
  };
}
