/** The chance of each fault at each place where it can strike. Absent means never. */
export interface Faults {
  /** At each step of a process. A pause may outlast its leases, its deadline and its message's visibility. */
  kill?: number;
  pause?: number;
  /** A pause past the lease at the worst moment: after the last check, with a write to koji/ about to be sent. */
  pauseAtCommit?: number;
  /** For each process: a clock that is minutes off, and a deadline that comes within seconds. */
  skew?: number;
  earlyDeadline?: number;

  /** At each try of a request to AWS. An outage throttles the SDK's further tries as well. */
  throttle?: number;
  outage?: number;
  timeout?: number;
  /** The request times out, and takes effect up to minutes afterwards. */
  lateWrite?: number;
  lostReply?: number;

  /** For each message. */
  duplicate?: number;
  reorder?: number;
  loseMessage?: number;

  /** For each request to Koji. Only files are corrupted: nothing could tell that of a reply from the hub. */
  badGateway?: number;
  stall?: number;
  cut?: number;
  corrupt?: number;
}

/** What the SDK throws once it has run out of tries. */
export class ServiceError extends Error {
  override readonly name = 'ServiceError';
}
