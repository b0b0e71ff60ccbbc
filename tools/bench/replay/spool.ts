// The steps of one process in one phase, kept in a scratch file so that a long trace needs little memory.
import { appendFileSync, closeSync, openSync, readFileSync, readSync, writeFileSync } from 'node:fs';
import type { Operation } from '../../../policy/costs.js';

export interface Step {
  op: Operation;
  /** The file's number. */
  file: number;
  offset: number;
  length: number;
}

/** Four doubles: time, 2 × file + (1 for a write), offset, length. */
const FIELDS = 4;
const STEP_BYTES = FIELDS * Float64Array.BYTES_PER_ELEMENT;
const BATCH_STEPS = 1024;

export class SpoolWriter {
  private readonly batch = new Float64Array(FIELDS * BATCH_STEPS);
  private count = 0;
  private lastSeconds = -Infinity;
  private timed = true;
  private ordered = true;

  constructor(private readonly path: string) {}

  add({ op, file, offset, length }: Step, seconds?: number): void {
    if (seconds === undefined) this.timed = false;
    else if (seconds < this.lastSeconds) this.ordered = false;
    else this.lastSeconds = seconds;
    this.batch.set([seconds ?? 0, 2 * file + (op === 'write' ? 1 : 0), offset, length], FIELDS * this.count);
    if (++this.count === BATCH_STEPS) this.flush();
  }

  /** If every step has a time, they end up in that order. */
  finish(): void {
    this.flush();
    if (this.timed && !this.ordered) sortByTime(this.path);
  }

  private flush(): void {
    appendFileSync(this.path, new Uint8Array(this.batch.buffer, 0, this.count * STEP_BYTES));
    this.count = 0;
  }
}

/** The one step that needs memory: the whole spool, of one process at a time. */
function sortByTime(path: string): void {
  const bytes = readFileSync(path);
  const fields = new Float64Array(bytes.buffer, bytes.byteOffset, (bytes.length / STEP_BYTES) * FIELDS);
  const secondsOf = (step: number): number => fields[FIELDS * step] ?? 0;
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
  const field = (step: number, index: number): number => batch[FIELDS * step + index] ?? 0;
  const fd = openSync(path, 'r');
  try {
    for (let count; (count = readSync(fd, batch, 0, batch.byteLength, null) / STEP_BYTES) > 0;) {
      for (let step = 0; step < count; step++) {
        const kind = field(step, 1);
        yield { op: kind & 1 ? 'write' : 'read', file: kind >> 1, offset: field(step, 2), length: field(step, 3) };
      }
    }
  } finally {
    closeSync(fd);
  }
}
