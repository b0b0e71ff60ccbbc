// device/ decides when each read and write may reach the device. There are three kinds of `Device`: a real disk behind
// the page cache (disk.ts), an emulated one (emulated.ts), and memory (here). Requests that must wait go through the
// fair queue (scheduler.ts), and accounts.ts counts what each user has used.
import type { Access, Operation } from '../../policy/costs.js';
import type { ObjectFile } from '../objects/object.js';

export interface Transfer {
  op: Operation;
  object: ObjectFile;
  offset: number;
  length: number;
  uid: number;
}

/** A transfer, with the device time that the probed costs predict for it. */
export interface Job extends Transfer {
  costSeconds: number;
}

/** Models a disk's head: a transfer is sequential if it starts where the last one ended, and random otherwise. */
export class DiskHead {
  private path = '';
  private end = 0;

  moveTo(path: string, offset: number, length: number): Access {
    const access = path === this.path && offset === this.end ? 'sequential' : 'random';
    this.path = path;
    this.end = offset + length;
    return access;
  }
}

/** Decides when a transfer happens. The transfer itself is a synchronous call on the page cache. */
export interface Device {
  /**
   * `tryRead` takes the flags of `preadv2`. With RWF_NOWAIT it returns undefined if the data is not in the page cache.
   */
  read<T>(job: Job, stream: boolean, tryRead: (flags: number) => T | undefined): T | undefined | Promise<T | undefined>;
  write<T>(job: Job, apply: () => T): T | Promise<T>;
}

/** On tmpfs a transfer takes no longer than queueing it would, so it runs at once. */
export const memoryDevice: Device = {
  read: (_job, _stream, tryRead) => tryRead(0),
  write: (_job, apply) => apply(),
};
