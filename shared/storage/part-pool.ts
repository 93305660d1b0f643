/** A fixed number of reused buffers, shared by all uploads: this is what keeps a worker's memory flat. */
export class PartPool {
  readonly partBytes: number;
  readonly #free: Buffer[] = [];
  readonly #waiting: ((buffer: Buffer) => void)[] = [];
  #unallocated: number;

  constructor(partBytes: number, count: number) {
    this.partBytes = partBytes;
    this.#unallocated = count;
  }

  async take(): Promise<Buffer> {
    const free = this.#free.pop();
    if (free) return free;
    if (this.#unallocated === 0) return new Promise((resolve) => this.#waiting.push(resolve));
    this.#unallocated--;
    return Buffer.allocUnsafeSlow(this.partBytes);
  }

  give(buffer: Buffer): void {
    const waiter = this.#waiting.shift();
    if (waiter) waiter(buffer);
    else this.#free.push(buffer);
  }
}
