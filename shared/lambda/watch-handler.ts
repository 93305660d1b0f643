import { setTimeout as sleep } from 'node:timers/promises';
import type { ScheduledEvent, SQSEvent } from 'aws-lambda';
import { Inbox } from '../events/inbox.ts';
import { type Look, look } from '../events/watch.ts';
import type { Mirror } from '../mirror/mirror.ts';
import type { LambdaBackend } from './backend.ts';
import { sendHint } from './events-queue.ts';
import { type Handler, lambdaHandler } from './handler.ts';

const SCHEDULE_MS = 60_000;
const LEASE_TRIES = 20;
const LEASE_PAUSE_MS = 500;

/** Looks at the hub on the schedule, and whenever a batch of messages gives cause to. */
export function watchHandler(
  backend: LambdaBackend,
  openMirror: () => Promise<Mirror>,
  eventsQueueUrl: string,
): Handler<SQSEvent | ScheduledEvent, void> {
  const inbox = new Inbox(backend);

  return lambdaHandler(backend, async (event, { signal }) => {
    const prompted = 'Records' in event;
    if (prompted && !(await inbox.accept(event.Records.map(({ body }) => body)))) return;
    const mirror = await openMirror();
    const againAtMs = (await (prompted ? lookWhenFree(mirror, signal) : look(mirror, signal)))?.againAtMs;
    if (againAtMs === undefined || againAtMs - backend.now() >= SCHEDULE_MS) return;
    // Several looks may ask for the same moment. Their messages then arrive as one batch.
    const delaySeconds = Math.max(1, Math.ceil((againAtMs - backend.now()) / 1000));
    await sendHint(backend.sqs, eventsQueueUrl, { kind: 'wake' }, delaySeconds);
  });
}

/** The other watcher may have asked the hub before the message came. If it stays busy, the schedule catches up. */
async function lookWhenFree(mirror: Mirror, signal: AbortSignal): Promise<Look | undefined> {
  for (let tries = 1; ; tries++) {
    const seen = await look(mirror, signal);
    if (seen || tries === LEASE_TRIES) return seen;
    await sleep(LEASE_PAUSE_MS);
  }
}
