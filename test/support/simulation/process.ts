import { LEASE_MS } from '../../../shared/storage/lease.ts';
import { type Faults, ServiceError } from './faults.ts';
import { MINUTE, type Scheduler, SECOND } from './scheduler.ts';

const SDK_ATTEMPTS = 6;
const SDK_TIMEOUT_MS = 10 * SECOND;

/** How a client reaches a service: `effect` is what the service does, at once, each time the request arrives. */
export type Link = <T>(what: string, effect: () => T) => Promise<T>;

export const DIRECT: Link = async (_what, effect) => effect();

/** One invocation of a function, or one command. All that it does to the world goes through `step`. */
export class Process {
  readonly name: string;
  alive = true;
  readonly #scheduler: Scheduler;
  readonly #faults: () => Faults;
  readonly #skewMs: number;
  #pausedUntilMs = 0;

  constructor(name: string, scheduler: Scheduler, faults: () => Faults) {
    this.name = name;
    this.#scheduler = scheduler;
    this.#faults = faults;
    this.#skewMs = this.strikes('skew') ? scheduler.random.between(-7 * MINUTE, 7 * MINUTE) : 0;
  }

  readonly now = () => this.#scheduler.nowMs + this.#skewMs;

  strikes(fault: keyof Faults): boolean {
    if (!this.#scheduler.random.chance(this.#faults()[fault])) return false;
    this.#scheduler.count(fault);
    this.note(`FAULT ${fault}`);
    return true;
  }

  note(text: string) {
    this.#scheduler.note(`${this.name} ${text}`);
  }

  /** Lets time pass. In a killed process this never returns, so that no `catch` or `finally` of its runs. */
  async step(delayMs = this.#scheduler.random.between(1, 40)): Promise<void> {
    const scheduler = this.#scheduler;
    if (this.alive && this.strikes('kill')) this.alive = false;
    if (this.alive && this.strikes('pause')) {
      this.#pausedUntilMs = scheduler.nowMs + scheduler.random.between(SECOND, 5 * LEASE_MS);
    }
    if (this.alive) await scheduler.sleep(delayMs);
    while (this.alive && scheduler.nowMs < this.#pausedUntilMs) {
      await scheduler.sleep(this.#pausedUntilMs - scheduler.nowMs + delayMs);
    }
    if (!this.alive) await new Promise(() => {});
  }

  /** A request to AWS, tried again as the SDK would, whether or not an earlier try took effect. */
  readonly link: Link = async (what, effect) => {
    const scheduler = this.#scheduler;
    const arrive = (remark = '') => {
      this.note(what + remark);
      return effect();
    };
    const unheard = (remark: string) => {
      try {
        arrive(remark);
      } catch {
        // A refusal is lost like any other reply.
      }
    };
    if (this.alive && what.startsWith('s3 put koji/') && this.strikes('pauseAtCommit')) {
      this.#pausedUntilMs = scheduler.nowMs + scheduler.random.between(LEASE_MS, 4 * LEASE_MS);
    }
    const outage = this.alive && this.strikes('outage');
    for (let attempt = 1; attempt <= SDK_ATTEMPTS; attempt++) {
      await this.step();
      if (outage || this.strikes('throttle')) {
        await this.step(scheduler.random.between(1, 50 * 2 ** attempt));
        continue;
      }
      if (this.strikes('lostReply')) unheard(' (reply lost)');
      else if (this.strikes('lateWrite')) {
        scheduler.after(scheduler.random.between(SDK_TIMEOUT_MS, 3 * LEASE_MS), () => unheard(' (late)'));
      } else if (!this.strikes('timeout')) {
        try {
          return arrive();
        } finally {
          await this.step();
        }
      }
      await this.step(SDK_TIMEOUT_MS);
    }
    throw new ServiceError(`${what} was throttled or timed out ${SDK_ATTEMPTS} times.`);
  };
}
