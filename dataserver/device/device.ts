import type { Access, Operation } from '../../policy/costs.js';
import type { ObjectFile } from '../objects/object.js';

export interface Transfer {
  op: Operation;
  object: ObjectFile;
  offset: number;
  length: number;
  uid: number;
}

/** A transfer with what the probe says it takes. */
export interface Job extends Transfer {
  costSeconds: number;
}

/** Tells whether a transfer goes on where the last one ended. */
export class Head {
  private path = '';
  private end = 0;

  move(path: string, offset: number, length: number): Access {
    const access = path === this.path && offset === this.end ? 'sequential' : 'random';
    this.path = path;
    this.end = offset + length;
    return access;
  }
}

/** Decides when a transfer happens. The transfer itself is a synchronous call on the page cache. */
export interface Device {
  /** `attempt` returns undefined if its flags forbid it to wait for the device. */
  read<T>(job: Job, stream: boolean, attempt: (flags: number) => T | undefined): T | undefined | Promise<T | undefined>;
  write<T>(job: Job, apply: () => T): T | Promise<T>;
}

/** Memory is as fast as the queue would be. */
export const memoryDevice: Device = {
  read: (_job, _stream, attempt) => attempt(0),
  write: (_job, apply) => apply(),
};
