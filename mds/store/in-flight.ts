import { closedError } from './errors.js';

/** The calls under way in a networked engine. Closing lets them finish and refuses new ones. */
export class InFlight {
  private readonly calls = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;

  async run<T>(start: () => Promise<T>): Promise<T> {
    if (this.closing) throw closedError();
    const call = start();
    this.calls.add(call);
    try {
      return await call;
    } finally {
      this.calls.delete(call);
    }
  }

  close(release: () => Promise<void>): Promise<void> {
    this.closing ??= Promise.allSettled(this.calls).then(release);
    return this.closing;
  }
}
