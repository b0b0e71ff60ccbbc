// The interface between main.ts and the two FUSE drivers.
import type { Operation } from '../policy/costs.js';

/** The mount table shows our mounts with the type `fuse.motleyfs`. */
export const SUBTYPE = 'motleyfs';

/** A read or a write, as the program made it. */
export interface TracedIo {
  op: Operation;
  ino: number;
  offset: number;
  length: number;
  pid: number;
}

export type Tracer = (io: TracedIo) => void;

export interface MountOptions {
  /** The mount table shows this as the mount's source, which is how commands find the cluster from a path. */
  clusterDir: string;
  allowOther: boolean;
  readOnly: boolean;
  tracer?: Tracer | undefined;
}

/** A mount, whichever driver serves it. */
export interface Mounted {
  /** The number of calls from the kernel so far, by operation. */
  readonly calls: ReadonlyMap<string, number>;
  /** Resolves when the file system has been unmounted. */
  readonly ended: Promise<void>;
  /** Stops serving, even if programs still have files open. */
  abort(): void;
}
