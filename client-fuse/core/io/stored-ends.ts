import { settleAll } from '../../../base/timing.js';
import { largest } from '../../../policy/numbers.js';
import type { FileState } from '../../../wire/model/inode.js';
import type { PlacedFile } from './placed-file.js';

/** An object has taken a write that ends at `end` in the file, after its truncation `truncatedSeq`. */
export interface WriteReceipt {
  id: number;
  truncatedSeq: number;
  end: number;
}

interface Writes {
  end: number;
  /** The furthest for each object. */
  landings: Map<number, WriteReceipt>;
}

/** How far this client's stored writes reach. If another client truncates the file, only the objects know which are left. */
export class StoredEnds {
  /** By the `trimSeq` that we knew when we sent them. */
  private readonly writes = new Map<number, Writes>();

  constructor(private readonly file: PlacedFile) {}

  /** A write without `landings` counts only until the next truncation. */
  record(trimSeq: number, end: number, landings: readonly WriteReceipt[]): void {
    let writes = this.writes.get(trimSeq);
    if (!writes) this.writes.set(trimSeq, (writes = { end, landings: new Map() }));
    writes.end = Math.max(writes.end, end);
    for (const landing of landings) {
      const old = writes.landings.get(landing.id);
      if (!old || (landing.truncatedSeq - old.truncatedSeq || landing.end - old.end) > 0)
        writes.landings.set(landing.id, landing);
    }
  }

  clear(): void {
    this.writes.clear();
  }

  /** The end of the writes that are left after the truncation `trimSeq`, which is the last that we know of. */
  async survivingEnd(): Promise<{ end: number; trimSeq: number }> {
    for (;;) {
      const { trimSeq } = this.file.state;
      const older = [...this.writes].find(([sentUnder]) => sentUnder !== trimSeq);
      if (!older) return { end: this.writes.get(trimSeq)?.end ?? 0, trimSeq };
      const [sentUnder, { landings }] = older;
      this.writes.delete(sentUnder);
      await this.file.withLayoutRetry(async (state) => {
        const left = (await settleAll([...landings.values()].map((each) => this.ifLeft(state, each)))).flat();
        this.record(
          state.trimSeq,
          largest(left, ({ end }) => end),
          left,
        );
      });
    }
  }

  private async ifLeft(state: FileState, landing: WriteReceipt): Promise<WriteReceipt[]> {
    const { servers } = this.file.parts;
    const copy = state.layout.objects.find(({ id }) => id === landing.id);
    // Nothing shows whether a write that has been migrated since was cut, and a size too small would lose data.
    if (!copy) return [landing];
    if (copy.stale) return [];
    const header = await servers.call(copy.server, 'inspect', {
      ...this.file.accessTo(copy, state, 0, false),
      revive: false,
    });
    return header?.truncatedSeq === landing.truncatedSeq ? [landing] : [];
  }
}
