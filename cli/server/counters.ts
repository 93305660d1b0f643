import type { Metric, Telemetry } from '../../shared/runtime/telemetry.ts';
import type { Family } from './prometheus.ts';

/** They begin at zero, because Prometheus sees no increase in a series' first value. */
const USUAL_STATUSES = [200, 206, 304, 401, 403, 404, 502, 503];

/** What this process has done since it started. */
export class Counters {
  readonly #sums = new Map<Metric, number>();
  readonly #answers = new Map(USUAL_STATUSES.map((status) => [status, 0]));

  readonly measure: Telemetry['measure'] = (metric, value) => {
    this.#sums.set(metric, this.#sum(metric) + value);
  };

  answered(status: number): void {
    this.#answers.set(status, (this.#answers.get(status) ?? 0) + 1);
  }

  families(): Family[] {
    const { user, system } = process.cpuUsage();
    return [
      [
        'koji_mirror_http_requests_total',
        'Requests answered, by HTTP status.',
        [...this.#answers].map(([status, count]) => [{ code: String(status) }, count]),
      ],
      [
        'koji_mirror_runs_total',
        'Runs that this process ended.',
        [
          [{ state: 'finished' }, this.#sum('RunsFinished')],
          [{ state: 'failed' }, this.#sum('RunsFailed')],
        ],
      ],
      ['koji_mirror_fetched_bytes_total', 'Bytes downloaded.', this.#sum('BytesFetched')],
      ['koji_mirror_mismatches_total', 'Downloads that failed verification.', this.#sum('Mismatches')],
      ['koji_mirror_damaged_files_total', 'Stored files found missing or damaged.', this.#sum('DamagedObjects')],
      ['process_cpu_seconds_total', 'User and system CPU time.', (user + system) / 1e6],
      ['process_resident_memory_bytes', 'Resident memory.', process.memoryUsage.rss()],
      ['process_start_time_seconds', 'When the process started.', Math.round(performance.timeOrigin / 1000)],
    ];
  }

  #sum(metric: Metric): number {
    return this.#sums.get(metric) ?? 0;
  }
}
