import type { StoredObject } from '../../../policy/file-layout.js';
import { largest } from '../../../policy/numbers.js';
import type { HeaderUpdate } from '../../../wire/calls/data.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import { encodeLabel } from '../../../wire/model/label.js';

/** Writes share a version for this long. A new one costs each object a write of its header. */
const VERSION_MS = 50;

export function labelOf({ mode, uid, gid }: Attr, { generation, layout }: FileState, epoch: number): Buffer {
  return encodeLabel({ epoch, generation, layout, mode, uid, gid });
}

/** What one client's changes of a file leave in its objects: versions, and the label of the layout. */
export class WriteStamper {
  /** The generation whose label each object is known to have from us. */
  private readonly labelled = new Map<number, number>();
  private of: { state: FileState; degradedFrom: number; label?: Buffer } | undefined;
  private version = 0;
  private versionEndsAtMs = 0;

  constructor(
    private readonly attr: () => Attr,
    private readonly epoch: () => number,
  ) {}

  /** For one change, on each of its copies. The file is at least `fileEnd` long once it is made. */
  forChange(state: FileState, fileEnd: number): (copy: StoredObject) => HeaderUpdate {
    if (this.of?.state !== state) {
      const missed = state.layout.objects.flatMap(({ stale, missedFrom }) =>
        stale && missedFrom > 0 ? missedFrom : [],
      );
      this.of = { state, degradedFrom: missed.length > 0 ? Math.min(...missed) : 0 };
      this.endVersion();
    }
    if (performance.now() > this.versionEndsAtMs) {
      // The clock puts it above the versions of other clients, also those that have not reported theirs yet.
      this.version = Math.max(
        Date.now(),
        this.version + 1,
        largest(state.layout.objects, ({ version }) => version + 1),
      );
      this.versionEndsAtMs = performance.now() + VERSION_MS;
    }
    const { of, version } = this;
    const { trimSeq, generation } = state;
    return ({ id }) => {
      const label =
        this.labelled.get(id) === generation ? null : (of.label ??= labelOf(this.attr(), state, this.epoch()));
      return { trimSeq, version, fileEnd, degradedFrom: of.degradedFrom, label };
    };
  }

  /** The object has taken a write with this generation's label. */
  recordLabelled({ id }: StoredObject, generation: number): void {
    this.labelled.set(id, generation);
  }

  /** Later writes get a higher version, so that what has been reported is told from them. */
  endVersion(): void {
    this.versionEndsAtMs = 0;
  }
}
