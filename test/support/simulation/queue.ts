import { Job, MAX_DELIVERIES, type Queue } from '../../../shared/runs/jobs.ts';
import type { Faults } from './faults.ts';
import type { Link } from './process.ts';
import { MINUTE, type Scheduler, SECOND } from './scheduler.ts';

const VISIBILITY_MS = 16 * MINUTE;

/** Resolves to true if the message is to be deleted. A killed worker's never settles. */
type Consumer = (job: Job) => Promise<boolean>;

/** SQS with a dead-letter queue: at least once, in any order, and again after the visibility timeout. */
export class SimulatedQueue {
  /** Each job sent, in order. */
  readonly sent: Job[] = [];
  /** The runs that lost a message for good, which only the reaper can end. */
  readonly bereaved = new Set<string>();
  readonly #scheduler: Scheduler;
  readonly #faults: () => Faults;
  readonly #consumers: { work: Consumer; deadLetter: Consumer };

  constructor(scheduler: Scheduler, faults: () => Faults, consumers: { work: Consumer; deadLetter: Consumer }) {
    this.#scheduler = scheduler;
    this.#faults = faults;
    this.#consumers = consumers;
  }

  client(link: Link): Queue {
    return {
      send: async (jobs, delaySeconds = 0) => {
        // One at a time, so that a sender can die with some of them sent.
        for (const job of jobs) {
          const body = JSON.stringify(job);
          await link(`queue send ${describeJob(job)}`, () => this.#accept(Job.parse(JSON.parse(body)), delaySeconds));
        }
      },
    };
  }

  #accept(job: Job, delaySeconds: number) {
    const { random } = this.#scheduler;
    this.sent.push(job);
    if ('hops' in job && job.hops > 0) this.#scheduler.count('handBack');
    if (this.#strikes('loseMessage')) return void this.bereaved.add(job.runId);
    const { work, deadLetter } = this.#consumers;
    const bury = () => {
      this.#scheduler.count('deadLetter');
      this.#deliver(job, deadLetter, 1, () => this.bereaved.add(job.runId));
    };
    for (let copies = this.#strikes('duplicate') ? 2 : 1; copies > 0; copies--) {
      const lagMs = random.between(1, this.#strikes('reorder') ? random.pick([5 * SECOND, 10 * MINUTE]) : 50);
      this.#scheduler.after(delaySeconds * SECOND + lagMs, () => this.#deliver(job, work, 1, bury));
    }
  }

  #deliver(job: Job, consume: Consumer, delivery: number, exhausted: () => void) {
    const cancel = this.#scheduler.after(VISIBILITY_MS, () => {
      if (delivery === MAX_DELIVERIES) return exhausted();
      this.#scheduler.count('redelivery');
      this.#deliver(job, consume, delivery + 1, exhausted);
    });
    consume(structuredClone(job)).then(
      (done) => done && cancel(),
      (error) => this.#scheduler.fail(error),
    );
  }

  #strikes(fault: keyof Faults) {
    const struck = this.#scheduler.random.chance(this.#faults()[fault]);
    if (struck) this.#scheduler.count(fault);
    return struck;
  }
}

export function describeJob(job: Job): string {
  return `${job.runId} ${job.kind}${'batch' in job ? ` batch ${job.batch} hop ${job.hops}` : ''}`;
}
