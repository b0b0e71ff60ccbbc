import { BusyClock } from '../../base/busy-clock.js';
import type { Access } from '../../policy/costs.js';
import type { EmulatedDevice } from '../../wire/config.js';
import type { Accounts } from './accounts.js';
import { Head, type Device, type Job } from './device.js';
import type { Scheduler } from './scheduler.js';

/** A device without a cache that serves one request at a time, at the given α and β. */
export class Emulation implements Device {
  private readonly clock = new BusyClock();
  private readonly head = new Head();

  constructor(
    private readonly model: EmulatedDevice,
    private readonly scheduler: Scheduler,
    private readonly accounts: Accounts,
  ) {}

  read<T>(job: Job, _stream: boolean, attempt: (flags: number) => T | undefined): Promise<T | undefined> {
    return this.write(job, () => attempt(0));
  }

  write<T>({ op, object, offset, length, uid, costSeconds }: Job, apply: () => T): Promise<T> {
    const arrivedMs = performance.now();
    return this.scheduler.run(uid, costSeconds, async () => {
      const { access, seconds } = await this.occupy(object.path, offset, length, arrivedMs);
      this.accounts.observe(op, access, length, seconds);
      return apply();
    });
  }

  /** Counting from `arrivedMs` keeps the lateness of timers out of a busy device's rate. */
  async occupy(
    path: string,
    offset: number,
    length: number,
    arrivedMs?: number,
  ): Promise<{ access: Access; seconds: number }> {
    const { alphaSeconds, sequentialAlphaSeconds, bytesPerSecond } = this.model;
    const access = this.head.move(path, offset, length);
    const seconds = (access === 'random' ? alphaSeconds : sequentialAlphaSeconds) + length / bytesPerSecond;
    await this.clock.occupy(seconds, arrivedMs);
    return { access, seconds };
  }

  close(): void {
    this.clock.close();
  }
}
