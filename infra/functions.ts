import { Duration } from 'aws-cdk-lib';
import { Schedule } from 'aws-cdk-lib/aws-events';
import { splitConnections } from '../shared/lambda/connections.ts';
import { createFunction, type FunctionSpec, type Functions } from './mirror-function.ts';
import type { Parts } from './parts.ts';
import { DEAD_LETTER_TIMEOUT, JOB_TIMEOUT } from './queues.ts';

export function createFunctions(parts: Parts): Functions {
  const shares = splitConnections(parts.config.koji.maxConnections);
  const specs: Record<string, FunctionSpec> = {
    plan: {
      description: 'works out what a run has to do, and queues it in batches',
      memoryMb: 2048,
      timeout: JOB_TIMEOUT,
      kojiConnections: shares.plan.connections,
      consumes: { queue: 'plan', workers: shares.plan.workers },
      sends: ['fetch'],
      reads: ['index/lists/', 'runs/'],
      writes: ['index/lists/', 'runs/'],
      table: {
        GetItem: ['run'],
        BatchGetItem: 'any',
        Scan: 'any',
        PutItem: ['root'],
        UpdateItem: ['run'],
        DeleteItem: ['open-run'],
      },
    },
    fetch: {
      description: 'downloads, verifies and stores a batch of files',
      // One whole vCPU, for hashing.
      memoryMb: 1769,
      timeout: JOB_TIMEOUT,
      kojiConnections: shares.fetch.connections,
      consumes: { queue: 'fetch', workers: shares.fetch.workers },
      sends: ['fetch'],
      reads: ['koji/', 'retained/', 'runs/staged/'],
      writes: ['koji/', 'retained/', 'index/headers/', 'runs/'],
      table: { GetItem: 'any', BatchGetItem: 'any', UpdateItem: 'any', DeleteItem: ['open-run'] },
    },
    reap: {
      description: 'ends the runs whose jobs were given up or whose workers were lost',
      memoryMb: 256,
      timeout: DEAD_LETTER_TIMEOUT,
      consumes: { queue: parts.deadLetters, workers: 2 },
      schedule: Schedule.rate(Duration.minutes(5)),
      table: { GetItem: ['run'], Query: ['open-run'], UpdateItem: ['run'], DeleteItem: ['open-run'] },
    },
  };
  return Object.fromEntries(Object.entries(specs).map(([name, spec]) => [name, createFunction(parts, name, spec)]));
}
