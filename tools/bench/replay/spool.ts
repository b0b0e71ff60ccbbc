// A spool holds the steps of one process in one phase. It is a scratch file, so that a long trace needs little memory.
import { appendFileSync, closeSync, openSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import { at } from '../../../policy/assert.js';
import type { Operation } from '../../../policy/costs.js';

export interface Step {
  op: Operation;
  /** The file's number. */
  file: number;
  offset: number;
  length: number;
}

/** A step is stored as four doubles, at these indexes. `fileAndOp` is 2 × the file's number, plus 1 for a write. */
const FIELD = { seconds: 0, fileAndOp: 1, offset: 2, length: 3 };
const FIELDS = 4;
const STEP_BYTES = FIELDS * Float64Array.BYTES_PER_ELEMENT;
const BATCH_STEPS = 1024;

export class SpoolWriter {
  private readonly batch = new Float64Array(FIELDS * BATCH_STEPS);
  private count = 0;
  private lastSeconds = -Infinity;
  private allHaveTimes = true;
  private isInTimeOrder = true;

  constructor(private readonly path: string) {}

  add({ op, file, offset, length }: Step, seconds?: number): void {
    if (seconds === undefined) this.allHaveTimes = false;
    else if (seconds < this.lastSeconds) this.isInTimeOrder = false;
    else this.lastSeconds = seconds;
    const fileAndOp = 2 * file + (op === 'write' ? 1 : 0);
    // The 0 of a step without a time is never used, because such a spool is not sorted.
    this.batch.set([seconds ?? 0, fileAndOp, offset, length], FIELDS * this.count);
    this.count++;
    if (this.count === BATCH_STEPS) this.flush();
  }

  /** Writes the last steps. If every step has a time, the spool is then sorted by time. */
  finish(): void {
    this.flush();
    if (this.allHaveTimes && !this.isInTimeOrder) sortByTime(this.path);
  }

  private flush(): void {
    appendFileSync(this.path, new Uint8Array(this.batch.buffer, 0, this.count * STEP_BYTES));
    this.count = 0;
  }
}

/** This is the only function that holds a whole spool in memory. It runs for one spool at a time. */
function sortByTime(path: string): void {
  const bytes = readFileSync(path);
  const fields = new Float64Array(bytes.buffer, bytes.byteOffset, (bytes.length / STEP_BYTES) * FIELDS);
  const secondsOf = (step: number): number => at(fields, FIELDS * step + FIELD.seconds);
  const order = new Uint32Array(bytes.length / STEP_BYTES).map((_, step) => step);
  order.sort((a, b) => secondsOf(a) - secondsOf(b) || a - b);
  writeFileSync(path, '');
  for (let first = 0; first < order.length; first += BATCH_STEPS) {
    const steps = [...order.subarray(first, first + BATCH_STEPS)];
    appendFileSync(
      path,
      Buffer.concat(steps.map((step) => bytes.subarray(step * STEP_BYTES, (step + 1) * STEP_BYTES))),
    );
  }
}

export function* readSpool(path: string): Generator<Step> {
  const batch = new Float64Array(FIELDS * BATCH_STEPS);
  const field = (step: number, index: number): number => at(batch, FIELDS * step + index);
  const fd = openSync(path, 'r');
  const readBatch = (): number => readSync(fd, batch, 0, batch.byteLength, null) / STEP_BYTES;
  try {
    for (let count = readBatch(); count > 0; count = readBatch()) {
      for (let step = 0; step < count; step++) {
        const fileAndOp = field(step, FIELD.fileAndOp);
        yield {
          op: fileAndOp & 1 ? 'write' : 'read',
          file: fileAndOp >> 1,
          offset: field(step, FIELD.offset),
          length: field(step, FIELD.length),
        };
      }
    }
  } finally {
    closeSync(fd);
  }
}
