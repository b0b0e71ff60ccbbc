import { BusyClock } from '../../base/busy-clock.js';
import type { Access } from '../../policy/costs.js';
import type { EmulatedDevice } from '../../wire/config.js';
import type { Accounts } from './accounts.js';
import { DiskHead, type Device, type Job } from './device.js';
import type { Scheduler } from './scheduler.js';

/**
 * Emulates a device without a cache. It serves one request at a time, each with a fixed cost and a cost for each byte.
 */
export class Emulation implements Device {
  private readonly clock = new BusyClock();
  private readonly head = new DiskHead();

  constructor(
    private readonly model: EmulatedDevice,
    private readonly scheduler: Scheduler,
    private readonly accounts: Accounts,
  ) {}

  read<T>(job: Job, _stream: boolean, tryRead: (flags: number) => T | undefined): Promise<T | undefined> {
    return this.transfer(job, () => tryRead(0));
  }

  write<T>(job: Job, apply: () => T): Promise<T> {
    return this.transfer(job, apply);
  }

  private transfer<T>({ op, object, offset, length, uid, costSeconds }: Job, apply: () => T): Promise<T> {
    const arrivedMs = performance.now();
    return this.scheduler.run(uid, costSeconds, async () => {
      const { access, seconds } = await this.occupy(object.path, offset, length, arrivedMs);
      this.accounts.observe(op, access, length, seconds);
      return apply();
    });
  }

  /** Waits for as long as the request takes. Counting from `arrivedMs` keeps late timers from slowing a busy device. */
  async occupy(
    path: string,
    offset: number,
    length: number,
    arrivedMs?: number,
  ): Promise<{ access: Access; seconds: number }> {
    const { alphaSeconds, sequentialAlphaSeconds, bytesPerSecond } = this.model;
    const access = this.head.moveTo(path, offset, length);
    const seconds = (access === 'random' ? alphaSeconds : sequentialAlphaSeconds) + length / bytesPerSecond;
    await this.clock.occupy(seconds, arrivedMs);
    return { access, seconds };
  }

  close(): void {
    this.clock.close();
  }
}
