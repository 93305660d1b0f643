import { S3Client } from '@aws-sdk/client-s3';
import { SendMessageCommand } from '@aws-sdk/client-sqs';
import { type Hint, messageFor } from '../events/message.ts';
import { accessOf } from '../gateway/access.ts';
import { ComposeIndex } from '../gateway/compose-index.ts';
import { handle, refuse } from '../gateway/handle.ts';
import { sharedTurns } from '../gateway/koji-turns.ts';
import { redirectToS3 } from '../gateway/s3-delivery.ts';
import { s3Settings } from '../storage/aws-clients.ts';
import type { LambdaBackend } from './backend.ts';
import { readBundledConfig } from './bundled-config.ts';
import { splitConnections } from './connections.ts';
import type { Environment } from './environment.ts';
import { requestOf, resultOf, type UrlEvent, type UrlResult } from './function-url.ts';
import { type Handler, lambdaHandler } from './handler.ts';
import { mirrorOpener } from './mirror.ts';
import { tokenReader } from './token-secret.ts';

const FETCH_UP_TO_BYTES = 128 * 1024 * 1024;

/** The gateway behind a Function URL. An invocation goes on when its client leaves, and so does its download. */
export function gatewayHandler(
  backend: LambdaBackend,
  env: Environment<'BUCKET_NAME' | 'KOJI_CONNECTIONS' | 'EVENTS_QUEUE_URL' | 'GATEWAY_SECRET_ID' | 'EVENTS_SECRET_ID'>,
): Handler<UrlEvent, UrlResult> {
  const config = readBundledConfig();
  const openMirror = mirrorOpener(backend, env, config);
  const lasting = {
    access: accessOf(config.gateway, tokenReader(backend, env.GATEWAY_SECRET_ID)),
    deliver: redirectToS3(new S3Client(s3Settings()), env.BUCKET_NAME),
    composes: new ComposeIndex(backend),
    events: {
      tokens: tokenReader(backend, env.EVENTS_SECRET_ID),
      forward: (hint: Hint) =>
        backend.sqs.send(new SendMessageCommand({ QueueUrl: env.EVENTS_QUEUE_URL, MessageBody: messageFor(hint) })),
    },
    turns: sharedTurns(backend, splitConnections(config.koji.maxConnections).gateway),
    fetchUpToBytes: FETCH_UP_TO_BYTES,
  };

  return lambdaHandler(backend, async (event, { signal }) => {
    const request = requestOf(event, config.gateway.url, signal);
    const response = await openMirror().then(
      (mirror) => handle({ ...lasting, mirror, deadline: signal }, request),
      (error: unknown) => refuse(backend, request, error),
    );
    return resultOf(response);
  });
}
