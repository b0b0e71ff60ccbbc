import { both } from '../../../base/timing.js';
import { dataPool, gather, REQUEST_BYTES } from '../io/pool.js';

/** All the runs are sent when there would be more of them than this, or when they hold more bytes than that. */
const MAX_RUNS = 32;
const MAX_BYTES = REQUEST_BYTES;
/** While all files together hold this many runs, each file holds only one. */
const MAX_RUNS_IN_PROCESS = 256;

let runsInProcess = 0;

/** The circumstances in which a program made a write. They decide whether it is still valid when it is sent. */
export interface WriteOrigin {
  uid: number;
  /** The file's `FileLocks.lossCount` that the writing handle knows. The write fails if the count has risen since. */
  lockLossCount: number;
  /** For an append: the `trimSeq` under which its offset was reserved. */
  reservedUnder: number | undefined;
  /** The program wants the data on the data servers, so it is not stored inline. */
  direct: boolean;
}

/** Consecutive writes, whose data is at the start of a buffer from `dataPool`. */
export interface Run {
  offset: number;
  length: number;
  origin: WriteOrigin;
  buffer: Buffer;
}

export function sameOrigin(a: WriteOrigin, b: WriteOrigin): boolean {
  return (
    a.uid === b.uid &&
    a.direct === b.direct &&
    a.lockLossCount === b.lockLossCount &&
    a.reservedUnder === b.reservedUnder
  );
}

/**
 * Holds a file's small writes back, so that consecutive ones become one request, and the others reach their servers
 * together. The runs never overlap, so they may be sent in any order.
 *
 * `send` takes over a run. It returns a promise if the writer must wait, and so do the methods here.
 */
export class GatheredWrites {
  runs: Run[] = [];
  bytes = 0;

  constructor(private readonly send: (run: Run) => Promise<void> | undefined) {}

  /** Copies `data`. Unless the write `mayJoinOthers`, the runs that it does not continue are sent first. */
  add(offset: number, data: Buffer, origin: WriteOrigin, mayJoinOthers: boolean): Promise<void> | undefined {
    const end = offset + data.length;
    const mustFollow = this.overlaps(offset, end) || this.bytes + data.length > MAX_BYTES;
    let run = mustFollow ? undefined : this.runEndingAt(offset, origin);
    let wait: Promise<void> | undefined;
    if (!run) {
      const isFull = this.runs.length === MAX_RUNS || runsInProcess >= MAX_RUNS_IN_PROCESS;
      if (mustFollow || !mayJoinOthers || isFull) wait = this.sendAll();
      run = { offset, length: 0, origin, buffer: dataPool.acquire(data.length) };
      this.runs.push(run);
      runsInProcess++;
    }
    gather(run, data);
    this.bytes += data.length;
    // Sending at each multiple of the request size keeps the requests of a sequential writer aligned.
    if (end % REQUEST_BYTES !== 0) return wait;
    this.runs.splice(this.runs.indexOf(run), 1);
    this.bytes -= run.length;
    runsInProcess--;
    return both(wait, this.send(run));
  }

  overlaps(offset: number, end: number): boolean {
    for (const run of this.runs) if (run.offset < end && offset < run.offset + run.length) return true;
    return false;
  }

  sendAll(): Promise<void> | undefined {
    const { runs } = this;
    if (runs.length === 0) return undefined;
    this.runs = [];
    runsInProcess -= runs.length;
    this.bytes = 0;
    let wait: Promise<void> | undefined;
    for (const run of runs) wait = both(wait, this.send(run));
    return wait;
  }

  private runEndingAt(offset: number, origin: WriteOrigin): Run | undefined {
    for (const run of this.runs) if (run.offset + run.length === offset && sameOrigin(run.origin, origin)) return run;
    return undefined;
  }
}
