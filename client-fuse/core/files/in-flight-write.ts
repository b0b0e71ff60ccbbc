import { goodCopiesOf, spansOf } from '../../../policy/layout/file-layout.js';
import type { FileIo } from '../io/file-io.js';
import type { WriteOrigin } from './gathered-writes.js';
import type { ChargedWrite } from './write-budget.js';

/** A small write is charged this much of the budget, which limits the number of writes in flight. */
const MIN_CHARGE_BYTES = 64 << 10;

/** A write that has left the gathering, until it has been stored or has failed. */
export class InFlightWrite implements ChargedWrite {
  readonly end: number;
  readonly uid: number;
  readonly chargeBytes: number;
  /** Its place among the file's writes. */
  slot = -1;
  budgetSlot = -1;
  private finished: Promise<void> | undefined = undefined;
  private onFinished: (() => void) | undefined = undefined;

  /** `buffer` is from `dataPool`, and contains `data`. */
  constructor(
    private readonly file: FileIo,
    readonly offset: number,
    readonly data: Buffer,
    readonly buffer: Buffer,
    readonly origin: WriteOrigin,
  ) {
    this.end = offset + data.length;
    this.uid = origin.uid;
    this.chargeBytes = Math.max(MIN_CHARGE_BYTES, buffer.length);
  }

  /** Resolves at `finish`, which must not have been called yet. Never rejects. */
  get done(): Promise<void> {
    this.finished ??= new Promise((resolve) => {
      this.onFinished = resolve;
    });
    return this.finished;
  }

  finish(): void {
    this.onFinished?.();
  }

  isStuck(): boolean {
    const { state, servers } = this.file;
    return spansOf(state.layout, this.offset, this.data.length).some(({ stripe }) =>
      goodCopiesOf(state.layout, stripe).some(({ server }) => servers.isSilent(server)),
    );
  }
}
