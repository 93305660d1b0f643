/** The hub understood the call and refused it. The message is the hub's own. */
export class KojiFault extends Error {
  override readonly name = 'KojiFault';
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

/** No usable answer came from the hub or the file server. It says nothing about what Koji holds. */
export class KojiUnavailable extends Error {
  override readonly name = 'KojiUnavailable';
  /** Whether the same request could succeed later with nobody changing a setting. */
  readonly retryable: boolean;

  constructor(message: string, options: { readonly retryable: boolean; readonly cause?: unknown }) {
    super(message, options);
    this.retryable = options.retryable;
  }
}

/** The file server answered 404 or 410. */
export class KojiFileMissing extends Error {
  override readonly name = 'KojiFileMissing';
  /** Under topdir. */
  readonly path: string;

  constructor(path: string, message = `Koji has no file ${path}.`) {
    super(message);
    this.path = path;
  }
}
