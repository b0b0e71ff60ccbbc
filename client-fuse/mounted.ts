import type { Operation } from '../policy/costs.js';

export const SUBTYPE = 'motleyfs';

/** Hears of each read and write as the program made it. */
export type Tracer = (request: { op: Operation; ino: number; offset: number; length: number; pid: number }) => void;

export interface MountOptions {
  /** Shown as the mount's source. It is how commands find the cluster from a path. */
  clusterDir: string;
  allowOther: boolean;
  readOnly: boolean;
  tracer?: Tracer | undefined;
}

/** A mount, whichever driver serves it. */
export interface Mounted {
  /** How many calls of each kind it has had. */
  readonly calls: ReadonlyMap<string, number>;
  /** Resolves when it has been unmounted. */
  readonly ended: Promise<void>;
  /** Stops serving, also if programs still have files open. */
  abort(): void;
}
