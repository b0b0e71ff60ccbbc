import { settleAll } from '../../../base/timing.js';
import { largest } from '../../../policy/numbers.js';
import type { FileState } from '../../../wire/model/inode.js';
import { ROOT_UID } from './file-io.js';
import type { PlacedFile } from './placed-file.js';
import type { WriteReceipt } from './write.js';

interface StoredWrites {
  /** The highest file offset at which one of the writes ends. */
  end: number;
  /** The receipt that reaches furthest for each object, by object id. */
  receipts: Map<number, WriteReceipt>;
}

/** A receipt from after a later truncation wins whatever its end, since that truncation may have removed the other. */
function supersedes(receipt: WriteReceipt, old: WriteReceipt): boolean {
  if (receipt.truncatedSeq !== old.truncatedSeq) return receipt.truncatedSeq > old.truncatedSeq;
  return receipt.end > old.end;
}

/**
 * Tracks where this client's stored writes end, which is the file size that it reports to the metadata server.
 *
 * If another client truncates the file meanwhile, each write may have reached its object before the truncation or
 * after it. Only the writes that came after it count, and only the objects know which those are.
 */
export class StoredEnds {
  /** The writes, by the `trimSeq` that this client knew when it sent them. */
  private readonly writes = new Map<number, StoredWrites>();

  constructor(private readonly file: PlacedFile) {}

  /** A write without `receipts` counts only until the next truncation. */
  record(trimSeq: number, end: number, receipts: readonly WriteReceipt[]): void {
    let writes = this.writes.get(trimSeq);
    if (!writes) {
      writes = { end, receipts: new Map() };
      this.writes.set(trimSeq, writes);
    }
    writes.end = Math.max(writes.end, end);
    for (const receipt of receipts) {
      const old = writes.receipts.get(receipt.id);
      if (!old || supersedes(receipt, old)) writes.receipts.set(receipt.id, receipt);
    }
  }

  clear(): void {
    this.writes.clear();
  }

  /** Returns the last truncation that this client knows of, and the end of the writes that have survived it, or 0. */
  async survivingEnd(): Promise<{ end: number; trimSeq: number }> {
    for (;;) {
      const { trimSeq } = this.file.state;
      const older = [...this.writes].find(([sentUnder]) => sentUnder !== trimSeq);
      if (!older) return { end: this.writes.get(trimSeq)?.end ?? 0, trimSeq };
      const [sentUnder, { receipts }] = older;
      this.writes.delete(sentUnder);
      await this.file.withLayoutRetry((state) => this.recordSurvivors(state, [...receipts.values()]));
    }
  }

  private async recordSurvivors(state: FileState, receipts: readonly WriteReceipt[]): Promise<void> {
    const survived = await settleAll(receipts.map((receipt) => this.hasSurvived(state, receipt)));
    const survivors = receipts.filter((_, index) => survived[index]);
    const end = largest(survivors, (receipt) => receipt.end);
    this.record(state.trimSeq, end, survivors);
  }

  private async hasSurvived(state: FileState, receipt: WriteReceipt): Promise<boolean> {
    const { file } = this;
    const copy = state.layout.objects.find(({ id }) => id === receipt.id);
    // The file has been migrated since, so nothing shows whether the write was truncated away. It counts, because a
    // size that is too small would lose data.
    if (!copy) return true;
    if (copy.stale) return false;
    const args = { ...file.accessTo(copy, state, ROOT_UID), revive: false };
    const header = await file.servers.call(copy.server, 'inspect', args);
    return header?.truncatedSeq === receipt.truncatedSeq;
  }
}
