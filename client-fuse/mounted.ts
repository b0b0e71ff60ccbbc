import type { Tracer } from './kernel/context.js';

export const SUBTYPE = 'motleyfs';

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
